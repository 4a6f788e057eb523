"""The errors for a time that could be meant in seconds or in steps. Each shows both spellings."""

import math

from streamkf.models.base import BareLength, Model
from streamkf.models.durations import DAY, HOUR, WEEK, YEAR, spell_duration

_FEWEST_READINGS_A_CYCLE = 2  # With fewer, readings can't show a cycle.
_SHORTEST_HALF_LIFE = 0.5  # In intervals. A shorter one has forgotten all by the next reading.
_SAME = 1e-3  # Relative: a year of 365 days is within this of the average one.


def check_bare_lengths(model: Model, interval: float, are_dates: bool) -> None:
    if doubt := about_bare_lengths(model, interval, are_dates):
        raise ValueError(doubt)


def about_bare_lengths(model: Model, interval: float, are_dates: bool = True) -> str:
    """Words for a period or a half-life that is taken in seconds, and was likely meant in steps."""
    for length in model._bare_lengths():
        if _seems_in_steps(length, interval, are_dates):
            as_steps, as_seconds = spell_duration(length.number * interval), f"{length.number:g}s"
            return (
                f"{length.part}'s {length.argument} is {length.number:g}, which beside time stamps "
                f"is in seconds, and the readings are {spell_duration(interval)} apart. For "
                f'{length.number:g} readings write {length.argument}="{as_steps}". '
                f'For {length.number:g} seconds write {length.argument}="{as_seconds}".'
            )
    return ""


def _seems_in_steps(length: BareLength, interval: float, are_dates: bool) -> bool:
    if length.is_always_steps or math.isclose(interval, 1, rel_tol=_SAME):
        return False
    if length.argument == "half_life":  # One that `fit` has found is a float, of any size.
        is_typed = isinstance(length.number, int)
        return are_dates and is_typed and length.number < _SHORTEST_HALF_LIFE * interval
    if length.number < _FEWEST_READINGS_A_CYCLE * interval:
        return True
    is_usual_in_steps = _is_one_of(length.number * interval, DAY, WEEK, YEAR)
    return is_usual_in_steps and not _is_one_of(length.number, HOUR, DAY, WEEK)


def _is_one_of(seconds: float, *usual: float) -> bool:
    return any(math.isclose(seconds, each, rel_tol=_SAME) for each in usual)


def no_times(model: Model) -> ValueError:
    return ValueError(
        f"{model!r} is written in units of time, so each reading needs its time. "
        "Pass t in seconds, or write periods and half-lives as numbers of steps."
    )


def no_times_to_forecast_by() -> ValueError:
    return ValueError(
        "ahead is a date or a length of time, and this filter counts steps of no known length. "
        'Give the steps as a number, as in forecast(6). For forecast("6h"), give each reading '
        "its time: pass t, or a pandas Series with dates."
    )


def length_in_working_days() -> ValueError:
    return ValueError(
        "ahead is a length of time, and the series skips weekends. For five working days write "
        'forecast(5). For a day on the calendar give its date, as in forecast("2026-03-02").'
    )


def date_after_numbers(last: float) -> ValueError:
    return ValueError(
        f"ahead is a date, and the last reading's t was {last:g}, which is no date near it. Give "
        'a length of time, as in forecast("6h"), or pass each reading\'s t as a date.'
    )


def date_without_zone() -> ValueError:
    return ValueError(
        "ahead is a date with no zone, and the readings' dates have one. Give it theirs, as in "
        '"2026-03-02T06:00+01:00", or UTC, as in "2026-03-02T05:00Z".'
    )


def uneven_index(fault: str) -> str:
    return (
        f"y's dates {fault}, and the model counts steps. For one step a row, pass y.to_numpy(). "
        'To follow the dates, put them on even steps, as with y.resample("1h").mean(), or sort '
        'them, pass t=y.index and write any period in time, as in Seasonal("1d").'
    )
