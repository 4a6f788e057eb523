"""The demo's screen: a live table on a terminal, and plain lines anywhere else."""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

_BARS = "▁▂▃▄▅▆▇█"
_STYLES = {"warmup": "dim", "ok": "green", "outlier": "bold red", "missing": "yellow"}
_Record = dict[str, Any]
_MOST_BARS, _LEAST_BARS, _MOST_ALERTS = 60, 10, 4  # To fit a terminal's window.
_OTHER_COLUMNS = 52  # The characters of a row that are not bars.
_FRAMES_A_PRINT = 10  # Plain lines come once a second, so that they can be read.


class View:
    """The recent estimates and alerts, and their drawing."""

    def __init__(self) -> None:
        self.console = Console(highlight=False, soft_wrap=True)
        self.live = Live(console=self.console, auto_refresh=False)
        self._history: dict[str, deque[_Record]] = defaultdict(lambda: deque(maxlen=_MOST_BARS))
        self._alerts: deque[Text] = deque(maxlen=_MOST_ALERTS)
        self._frames = 0

    def take(self, record: _Record) -> None:
        if record["type"] == "estimate":
            self._history[record["stream"]].append(record)
            return
        firing = record["state"] == "firing"
        label = f"ALERT {record['kind']}" if firing else "resolved"
        line = Text(f"{label}: {record['message']}", style="bold red" if firing else "green")
        self._alerts.append(line)
        if not self.console.is_terminal:
            self.console.print(line)

    def draw(self) -> None:
        self._frames += 1
        if self.console.is_terminal:
            self.live.update(Group(self._table(), Text(), *self._alerts), refresh=True)
        elif self._frames % _FRAMES_A_PRINT == 0:
            for name, history in self._history.items():
                reading, estimate = _figures(history[-1])
                self.console.print(f"{name:31} reading {reading:>6}  estimate {estimate}")

    def _table(self) -> Table:
        table = Table("stream", "", "last seconds", "now", box=None, header_style="bold")
        width = max(self.console.width - _OTHER_COLUMNS, _LEAST_BARS)
        for name, history in self._history.items():
            recent = list(history)[-width:]
            values, means = ([record[field] for record in recent] for field in ("value", "mean"))
            known = [number for number in values + means if number is not None]
            low, high = min(known, default=0), max(known, default=0)
            reading, estimate = _figures(recent[-1])
            device, _, quantity = name.removeprefix("sensors/").partition("/")
            status = recent[-1]["status"]
            now = Text.assemble(f"{reading} ", (status, _STYLES.get(status, "")))
            table.add_row(device, "reading", Text(_bars(values, low, high), "dim"), now)
            table.add_row(quantity, "estimate", Text(_bars(means, low, high), "cyan"), estimate)
        return table


def _figures(record: _Record) -> tuple[str, str]:
    value, mean, sd = (
        "?" if record[field] is None else f"{record[field]:.2f}"
        for field in ("value", "mean", "sd")
    )
    return value, f"{mean} ± {sd}"


def _bars(numbers: Sequence[float | None], low: float, high: float) -> str:
    step = (high - low) / (len(_BARS) - 1) or 1
    return "".join(" " if n is None else _BARS[round((n - low) / step)] for n in numbers)
