"""The options that any sink's URL may have, to be sent fewer records."""

import dataclasses
import math
import time
from collections.abc import Sequence

from streamkf.engine.records import Alert, Estimate, Record, estimate_of
from streamkf.engine.results import Results
from streamkf.engine.rows import numbers_of
from streamkf.errors import ConfigError
from streamkf.kernel._native import SentStream, Thinner
from streamkf.models.durations import parse_duration
from streamkf.monitor.kinds import SEVERITIES
from streamkf.output.estimates import EstimateColumns
from streamkf.settings.address import Address

OPTIONS = ("only", "every", "change", "min_severity")
_MOST_STREAMS = 1_000_000  # Remembered at once, as a bound on memory where streams come and go.


def without_thinning(address: Address) -> Address:
    options = tuple(pair for pair in address.options if pair[0] not in OPTIONS)
    return dataclasses.replace(address, options=options)


class Thinning:
    """A sink's choice of records. With both `every` and `change`, either lets one pass."""

    def __init__(self, address: Address, only: str = "") -> None:
        options = dict(address.options)
        self._only = only or options.get("only", "")
        if options.get("only", "alerts") not in ("alerts", "estimates"):
            raise ConfigError(f"{address} has only={options['only']}. Give alerts or estimates.")
        if (least := options.get("min_severity", SEVERITIES[0])) not in SEVERITIES:
            known = ", ".join(SEVERITIES)
            raise ConfigError(f"{address} has min_severity={least}. Use one of: {known}.")
        self._severities = SEVERITIES[SEVERITIES.index(least) :]
        self._every = parse_duration(options["every"], "every") if "every" in options else math.inf
        change = options.get("change", "inf")
        try:
            least_change = float(change.removesuffix("sd"))
        except ValueError:
            least_change = math.nan
        if not least_change >= 0:
            raise ConfigError(f"{address} has change={change}. Give a number such as 0.1, or 2sd.")
        thins = "every" in options or "change" in options
        self._thinner = Thinner(self._every, least_change, change.endswith("sd")) if thins else None
        self._sent: dict[str, SentStream] = {}
        self._held: dict[str, SentStream] = {}  # Those that hold an estimate, the longest first.

    def takes(self, alert: Alert) -> bool:
        """An incident's severity never falls, so a sink that takes its start takes its end."""
        return self._only != "estimates" and alert.severity in self._severities

    def sift(self, results: Results) -> Sequence[Record]:
        """The records that are to be sent."""
        if self._only == "alerts":
            return [alert for _, alert in results.alerts if self.takes(alert)]
        if self._thinner:
            results = results.select(self._passing(self._thinner, results))
        if not results.alerts:
            return EstimateColumns([results])
        return [r for r in results.records if isinstance(r, Estimate) or self.takes(r)]

    def overdue(self, everything: bool = False) -> list[Estimate]:
        """A stream's last word must not wait for ever for a next."""
        since, due = math.inf if everything else time.monotonic() - self._every, []
        for name, stream in self._held.items():
            if stream.held_since > since:
                break
            due.append(estimate := estimate_of(name, stream.unit, stream.release()))
            if foresight := stream.foresight:
                foresight.add_to(estimate, stream.foreseen[-foresight.size :])
        for estimate in due:
            del self._held[estimate.stream]
        return due

    def _passing(self, thinner: Thinner, results: Results) -> list[int]:
        if len(self._sent) > _MOST_STREAMS:
            self._sent.clear()
        columns = results.names, results.units, numbers_of(results.rows), results.foresights
        return thinner.sift(*columns, self._sent, self._held, time.monotonic())
