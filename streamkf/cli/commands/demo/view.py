"""The demo's screen: a live table on a terminal, and plain lines anywhere else."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamkf.cli.commands.demo.sensors import DAY, HOUR, TICK
from streamkf.monitor.wording import duration

_BARS = "▁▂▃▄▅▆▇█"
_Record = dict[str, Any]
_MOST_BARS, _LEAST_BARS, _MOST_ALERTS = 60, 10, 3  # To fit a terminal's window.
_OTHER_COLUMNS = 48  # The characters of a row that are not bars.
_READINGS_A_BAR = 5  # So that a narrow terminal shows a few of the fridge's cycles.
_LEAST_HEIGHT = 1.0  # Of the bars' scale, so that a stream at rest looks flat.
_TICKS_A_FRAME = 4  # Two frames a second, since drawing is much of the work.
_TICKS_A_PRINT = 2 * HOUR // TICK  # Plain lines come seldom, so that they can be read.


class View:
    """The recent estimates and alerts, and their drawing."""

    def __init__(self, start: float) -> None:
        """`start` is the simulated time at which the first day begins."""
        self.console = Console(highlight=False)
        self.console.soft_wrap = not self.console.is_terminal  # A plain line stays one line.
        self.live = Live(console=self.console, auto_refresh=False)
        self._bars: dict[str, deque[_Record]] = defaultdict(lambda: deque(maxlen=_MOST_BARS))
        self._latest: dict[str, _Record] = {}
        self._alerts: dict[str, _Record] = {}  # The last record of each, by id.
        self._start, self._now, self._ticks = start, start, 0

    def take(self, record: _Record) -> None:
        if record["type"] == "estimate":
            self._latest[record["stream"]], self._now = record, record["time"]
            is_due = record["time"] % (_READINGS_A_BAR * TICK) == 0
            if is_due or record["status"] == "outlier":
                self._bars[record["stream"]].append(record)
            return
        self._alerts[record["id"]] = record
        if len(self._alerts) > _MOST_ALERTS:  # One that has ended goes first, and then the oldest.
            gone = min(self._alerts.values(), key=lambda alert: alert["state"] == "firing")
            del self._alerts[gone["id"]]
        if not self.console.is_terminal:
            self.console.print(_alert_line(record))

    def draw(self) -> None:
        """Call it once a tick."""
        self._ticks += 1
        if self.console.is_terminal and self._ticks % _TICKS_A_FRAME == 0:
            alerts = map(_alert_line, self._alerts.values())
            self.live.update(Group(self._table(), Text(), *alerts), refresh=True)
        elif not self.console.is_terminal and self._ticks % _TICKS_A_PRINT == 0:
            for name, record in self._latest.items():
                figures = f"reading {_reading(record):>9}  estimate {_estimate(record)}"
                self.console.print(f"{self._clock()}  {name:25} {figures}  {_left(record)}".strip())

    def _clock(self) -> str:
        days, seconds = divmod(int(self._now - self._start), DAY)
        return f"day {days + 1}, {seconds // HOUR:02}:{seconds % HOUR // 60:02}"

    def _table(self) -> Table:
        width = min(max(self.console.width - _OTHER_COLUMNS, _LEAST_BARS), _MOST_BARS)
        span = f"last {duration(width * _READINGS_A_BAR * TICK)}".ljust(width)
        table = Table(self._clock(), "", span, "now", box=None, header_style="bold")
        firing = {a["stream"] for a in self._alerts.values() if a["state"] == "firing"}
        shown = {name: list(records)[-width:] for name, records in self._bars.items()}
        for name, last in self._latest.items():
            recent = shown.get(name, [])
            values, means = ([record[field] for record in recent] for field in ("value", "mean"))
            low, high = _scale(chain.from_iterable(shown.values()), last["unit"])
            _, device, quantity = name.split("/")
            style = "bold red" if name in firing else ""
            reading = Text(_reading(last), "bold red" if last["status"] == "outlier" else "")
            table.add_row(
                Text(device, style), "reading", Text(_bars(values, low, high), "dim"), reading
            )
            table.add_row(
                quantity, "estimate", Text(_bars(means, low, high), "cyan"), _estimate(last)
            )
            if left := _left(last):
                table.add_row("", "forecast", Text(left, "bold yellow"))
        return table


def _alert_line(alert: _Record) -> Text:
    if alert["state"] == "firing":
        return Text.assemble((f"ALERT {alert['kind']}: ", "bold red"), alert["message"])
    return Text.assemble(("resolved: ", "green"), alert["message"])


def _reading(record: _Record) -> str:
    return f"{record['value']:.2f} {record['unit']}"


def _estimate(record: _Record) -> str:
    return f"{record['mean']:.2f} ± {record['sd']:.2f}"


def _left(record: _Record) -> str:
    seconds = record.get("time_to_limit", {}).get("seconds")
    return f"empty in {duration(seconds)}" if seconds else ""


def _scale(records: Iterable[_Record], unit: str) -> tuple[float, float]:
    """The ends of the bars' scale. The rooms share one, which shows the room that drifts."""
    taken = [r for r in records if r["unit"] == unit and r["status"] != "outlier"]
    numbers = [record[field] for record in taken for field in ("value", "mean")]
    low = min(numbers, default=0.0)
    return low, max([*numbers, low + _LEAST_HEIGHT])


def _bars(numbers: Sequence[float], low: float, high: float) -> str:
    """A number beyond the scale is an exclamation mark."""
    step = (high - low) / (len(_BARS) - 1)
    return "".join(_BARS[round((n - low) / step)] if low <= n <= high else "!" for n in numbers)
