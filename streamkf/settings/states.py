"""The key `states`: which of a model's states are published, by what names and in what units."""

from collections.abc import Sequence

from streamkf.engine.rules import PublishedState
from streamkf.errors import ConfigError, choices
from streamkf.models.base import Model
from streamkf.settings.tables import StateTable

_UNIT_ENDINGS = {"level": "", "slope": "/s"}  # Of the states that are in the readings' unit.
_MOST_LISTED = 12  # Of a model's states, in an error.


def parse_states(
    entries: Sequence[str | StateTable], model: Model, inputs: Sequence[str]
) -> tuple[PublishedState, ...]:
    """A regression's coefficients have the names of its `inputs`."""
    known = model._state_names(inputs if len(inputs) == model._regressors else ())
    if not known:
        raise ConfigError(
            f"states needs a model with one set of states, and {model!r:.60} has none. "
            'Name a model, as in model = "Trend()", or use the records\' mean and rate.'
        )
    found: dict[str, PublishedState] = {}
    for entry in (StateTable(each) if isinstance(each, str) else each for each in entries):
        if entry.state not in known:
            fix = choices(entry.state, known, _MOST_LISTED)
            raise ConfigError(f"states has {entry.state!r}, and the model has no such state. {fix}")
        name = entry.state if entry.name is None else entry.name
        if name in found or name in ("", "smoothed") or {"+", "#"} & set(name):
            raise ConfigError(
                f"states has the name {name!r}. Give each state a name of its own, with no + or #, "
                'and other than "smoothed".'
            )
        unit, follows_unit = entry.unit or "", False
        if entry.unit is None and entry.state in _UNIT_ENDINGS and not model._scored:
            unit, follows_unit = _UNIT_ENDINGS[entry.state], True
        found[name] = PublishedState(name, known.index(entry.state), unit, follows_unit)
    return tuple(found.values())
