"""The options that any sink's URL may have, to be sent fewer records."""

import dataclasses
import math
import time
from collections.abc import Sequence

from streamkf.engine.records import REFUSED, Alert, Estimate, Record
from streamkf.engine.results import Results
from streamkf.errors import ConfigError
from streamkf.models.durations import parse_duration
from streamkf.monitor.kinds import SEVERITIES
from streamkf.output.estimates import Estimates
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
        self._in_sd = change.endswith("sd")
        try:
            self._change = float(change.removesuffix("sd"))
        except ValueError:
            self._change = math.nan
        if not self._change >= 0:
            raise ConfigError(f"{address} has change={change}. Give a number such as 0.1, or 2sd.")
        self._thins = "every" in options or "change" in options
        self._sent: dict[str, tuple[float, float]] = {}  # Each stream's last time and mean.
        self._held: dict[str, tuple[float, Estimate]] = {}  # Since when, and the newest.

    def takes(self, alert: Alert) -> bool:
        """An incident's severity never falls, so a sink that takes its start takes its end."""
        return self._only != "estimates" and alert.severity in self._severities

    def sift(self, results: Results) -> Sequence[Record]:
        """The records that are to be sent."""
        if self._only == "alerts":
            return [alert for _, alert in results.alerts if self.takes(alert)]
        if not (self._thins or results.alerts):
            return Estimates([results])
        records = results.records
        if not all(self.takes(alert) for _, alert in results.alerts):
            records = [r for r in records if isinstance(r, Estimate) or self.takes(r)]
        if not self._thins:
            return records
        return [r for r in records if not isinstance(r, Estimate) or self._passes(r)]

    def overdue(self, everything: bool = False) -> list[Estimate]:
        """A stream's last word must not wait for ever for a next."""
        since, due = math.inf if everything else time.monotonic() - self._every, []
        for held_at, estimate in self._held.values():
            if held_at > since:
                break
            due.append(estimate)
        for estimate in due:
            self._note(estimate)
        return due

    def _passes(self, estimate: Estimate) -> bool:
        if estimate.status in REFUSED:
            return False
        name = estimate.stream
        if last := self._sent.get(name):
            least = self._change * (estimate.sd if self._in_sd else 1.0)
            has_moved = abs(estimate.mean - last[1]) > (0.0 if math.isnan(least) else least)
            has_moved |= math.isnan(last[1]) and self._change < math.inf
            if not (has_moved or abs((estimate.time or 0.0) - last[0]) >= self._every):
                if self._every < math.inf:
                    held_at = self._held[name][0] if name in self._held else time.monotonic()
                    self._held[name] = held_at, estimate
                return False
        elif len(self._sent) >= _MOST_STREAMS:
            self._sent.clear()
        self._note(estimate)
        return True

    def _note(self, estimate: Estimate) -> None:
        self._sent[estimate.stream] = estimate.time or 0.0, estimate.mean
        self._held.pop(estimate.stream, None)
