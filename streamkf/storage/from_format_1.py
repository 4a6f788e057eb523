"""The upgrade from format 1 to format 2: pure functions of plain lists and maps.

All that is known of format 1 stands here, and must never change with the code. It stored structs by
position, and rows as they lay in memory. The upgrade gives each number its name.
"""

import math
import struct
from typing import Any

_STATUSES = ("warmup", "ok", "outlier", "missing", "late", "duplicate", "forecast", "invalid")
_FIGURES = ("time", "value", "mean", "sd", "rate", "forecast", "lower", "upper")
# The kinds of alert that its detector raised, and the numbers that format 2 stores for them.
KIND_NUMBERS = {"spike": 1, "drift": 3, "shift": 4, "noise": 5, "stuck": 9}
# The detector trusts its history more as a stream ages, and format 1 kept none. So no stream starts
# older than this, which is the least age at which its range stands in for six whole days.
_OLDEST_SECONDS = 6 * 86400.0
_Layout = list[tuple[str, int]]


def _fields(text: str, prefix: str = "") -> _Layout:
    """Names with spaces between them. A size other than 1 follows a colon."""
    parts = (word.partition(":") for word in text.split())
    return [(prefix + name, int(size or 1)) for name, _, size in parts]


def _each(prefixes: str, text: str) -> _Layout:
    return [field for prefix in prefixes.split(",") for field in _fields(text, f"{prefix}.")]


_AUTO = [
    ("taken", 1),
    *_each(
        "steady 2e-05,steady 0.0005,slow 0.006,slow 0.04,slow 0.2,quick 1.0,quick 5.0,quick 50.0,"
        "daily 0.001,daily 0.05,daily 2.0",
        "weight noise:2 mean factor",
    ),
    *_each(
        "trend 1e-08,trend 2e-07,trend 4e-06,trend 6e-05,trend 0.001,trend 0.02,trend 0.5,"
        "reverting 0.6 3.0,reverting 0.92 10.0",
        "weight noise:2 mean:2 factor:3",
    ),
    *_fields("stretch last_value was_held last_value_advantage:2"),
    *_each("cycle", "age level error terms:12"),
    ("padding", 4),
    *_each("clock", "last_time interval sampled_at unsampled samples window:7"),
    *_each("clock", "recent_times:6 recent_values:6"),
    *_each("guard", "previous resolution ties run trouble steady padding:2"),
]
_DETECTOR = [
    *_fields("seen count false_alarm_probability limit quantisation_step previous origin noise"),
    *_fields("clipped_run slow:54 last_error quick_average slow_average roughness usual_roughness"),
    *_each("miss,value,error,quick,creep,rough", "count mean variance largest_deviation ceiling"),
    *_fields("repeats longest_repeats ties first_step kind untold calm away before move"),
    *_fields("corrected usual"),
]
_SCORES = [
    *_fields("seen absorbed_shift lag average excess_variance excess_mean_variance largest_score"),
    *_each("up,down,wider", "evidence count before total"),
    *_fields("kind recovery.calm"),
]


def filters(item: list[Any]) -> list[Any]:
    """The model's text, and the rows of a saved Filter or Bank."""
    model, rows = item
    return [model, _filter(model, rows)]


def header(item: dict[str, Any]) -> dict[str, Any]:
    outages = {
        origin: [since, [{"silence": [identity, "out_of_reach"]} if identity else {}]]
        for origin, (since, identity) in item["outages"].items()
    }
    return item | {"outages": outages}


def journal_entry(item: list[Any]) -> list[Any]:
    seq, origin, now, stored, receipts, skew = item
    readings = [_padded(each, [None, None, None, False, False, ""]) for each in stored]
    numbers = b"".join(
        struct.pack("<dd???", value, _number(time), arrived, if_known, False)
        for _, value, time, arrived, if_known, _ in readings
    )
    names, units = [each[0] for each in readings], [each[-1] for each in readings]
    return [seq, origin, now, names, units, numbers, receipts, skew, True]


def stream(item: list[Any]) -> dict[str, Any]:
    if (version := item[0]) != 1:  # So that it is refused as newer, and not taken for damage.
        return {"about": [version, None]}
    _, saved, maker = item
    sections = _sections(saved) if saved else {}
    if maker:
        sections |= _derived(maker)
    return {name: [1, section] for name, section in sections.items() if section}


def _sections(saved: list[Any]) -> dict[str, Any]:
    key, row, detector, readings, estimate, firing, rhythm, timeline, *rest = saved
    mark, window, quantity, limits, evidence, calm, lagged, backlog = _padded(rest, [None] * 8)
    model = key[0]
    incidents = {"change": firing.get(""), "silence": None, "limit": None}
    if "silence" in firing:
        incidents["silence"] = [firing["silence"][0], "silent"]
    if "limit" in firing:
        is_ahead = limits[3] == "heading"
        incidents["limit"] = [firing["limit"][0], "limit_ahead" if is_ahead else "limit_passed"]
    sections = {
        "about": [key, evidence and evidence[0], _unit(estimate), rhythm and rhythm[5]],
        "incidents": [{topic: each for topic, each in incidents.items() if each}],
        "filter": _filter(model, row),
        "latest": _latest(readings, estimate),
        "timeline": _packed(_timeline(timeline)),
        "quantity": quantity and _packed(_quantity(quantity)),
        "evidence": evidence and _evidence(evidence),
        "change_monitor": _change_monitor(
            detector, firing.get(""), calm if evidence else None, _timeline(timeline)
        ),
        "limit_monitor": limits and _limit_monitor(*limits),
        "window": window and window[0] and window,
        "backlog": backlog and _backlog(backlog),
        "lagged": lagged and _lagged(model, *lagged),
    }
    if rhythm:
        last, heard, _, longest, gaps, _, _ = rhythm
        fields = dict(last=last, heard=heard, longest=longest, gaps=gaps)
        sections["silence_monitor"] = _packed(fields | {"is_silent": "silence" in firing})
    if mark:
        row, timeline, quantity, evidence = mark
        fields = {f"timeline.{name}": each for name, each in _timeline(timeline).items()}
        fields |= {f"quantity.{name}": each for name, each in _quantity(quantity).items()}
        sections["before_leap"] = _packed(fields | {"is_kept": 1})
        sections["filter_before_leap"] = {"filter": _filter(model, row)}
        if evidence:
            sections["filter_before_leap"]["evidence"] = _evidence(evidence)
    return sections


def _filter(model: str, row: bytes) -> list[Any]:
    return [_AUTO if model == "Auto()" else None, row]


def _latest(readings: int, estimate: dict[str, Any] | None) -> list[Any]:
    return _packed({"readings": readings} | (_estimate(estimate) if estimate else {}))


def _estimate(estimate: dict[str, Any]) -> dict[str, Any]:
    figures = {name: estimate[name] for name in _FIGURES}
    return figures | {"status": _STATUSES.index(estimate["status"])}


def _unit(estimate: dict[str, Any] | None) -> str:
    return str(estimate.get("unit", "")) if estimate else ""


def _timeline(timeline: list[Any]) -> dict[str, Any]:
    *plain, hole, run = timeline
    fields = _named("last first usual heard stamped stamp_shift arrival_shift", plain)
    fields |= _named("hole_start hole_end", hole) if hole else {}
    return fields | (_named("run.first run.last run.since run.value run.count", run) if run else {})


def _quantity(quantity: list[Any] | None) -> dict[str, Any]:
    if quantity is None:
        return {}
    tag, *numbers = quantity
    return _named("total rate time" if tag == "counter" else "turn near", numbers)


def _evidence(evidence: list[Any]) -> list[Any]:
    _, _, runs, was_outlier, *plain = evidence
    log_factors, lengths = map(list, zip(*runs, strict=True))
    fields = dict(log_factors=log_factors, runs=lengths, was_outlier=was_outlier)
    return _packed(fields | _named("time factor run forecast scale", plain))


def _change_monitor(
    detector: bytes, incident: list[str] | None, bayes_calm: int | None, timeline: dict[str, Any]
) -> list[Any]:
    is_troubled = incident is not None
    if bayes_calm is not None:
        return _packed(_recovery(is_troubled, bayes_calm))
    if len(detector) != 8 * len(_SCORES):
        return _detector(detector, incident[1] if incident else None, timeline)
    numbers = struct.unpack(f"<{len(_SCORES)}d", detector)
    fields = {name: number for (name, _), number in zip(_SCORES, numbers, strict=True)}
    shift, noise = 2, 4  # As `kind` had them.
    fields |= {"has_shifted": fields["kind"] == shift, "has_widened": fields["kind"] == noise}
    return _packed(fields | _recovery(is_troubled, fields["recovery.calm"]))


def _detector(detector: bytes, kind: str | None, timeline: dict[str, Any]) -> list[Any]:
    """Its statistics are no more. A summary of them stands in for the history of its features."""
    names = [name for name, size in _DETECTOR for _ in range(size)]
    old = dict(zip(names, struct.unpack(f"<{len(names)}d", detector), strict=True))
    seconds = _number(timeline["last"]) - _number(timeline["first"])
    summary = {
        "readings": old["count"],
        "seconds": min(seconds, _OLDEST_SECONDS),
        "mean": old["value.mean"],
        "variance": old["value.variance"],
        "largest_deviation": old["value.largest_deviation"],
        "largest_error": old["miss.largest_deviation"],
        "error_variance": old["miss.variance"],
        "last": old["previous"],
    }
    fields = {f"inheritance.{name}": number for name, number in summary.items()}
    if old["untold"]:  # A wild reading waits for the next few, to see if it is a spike or a shift.
        kind = "spike"
        fields |= {
            "incident.is_untold": 1,
            "step.move.from": old["before"],
            "step.move.to": old["before"] + old["move"],
            "step.size": old["move"],
            "step.run": old["away"],
            "step.correction": old["corrected"],
        }
    return _packed(fields | {"incident.trouble": KIND_NUMBERS[kind] if kind else 0})


def _limit_monitor(beyond: int, heading: int, calm: int, told: str) -> list[Any]:
    fields = dict(beyond=beyond, heading=heading, has_passed=told == "beyond")
    return _packed(fields | _recovery(bool(told), calm))


def _recovery(is_troubled: bool, calm: float) -> dict[str, Any]:
    return {"recovery.troubled": is_troubled, "recovery.calm": calm if is_troubled else 0}


def _lagged(model: str, row: bytes, waiting: list[Any], readings: int, last: Any) -> list[Any]:
    units = [_unit(estimate) for estimate, _ in waiting]
    rows = [_estimate(estimate) | _feed(feed) for estimate, feed in waiting]
    return [_filter(model, row), _latest(readings, last), _unit(last), [units, _packed(*rows)]]


def _backlog(backlog: list[Any]) -> list[Any]:
    rows = [
        _feed(feed) | {"time": stamp, "now": now, "is_prepared": is_prepared}
        for stamp, feed, now, _, is_prepared in backlog
    ]
    return [[origin for _, _, _, origin, _ in backlog], _packed(*rows)]


def _feed(feed: list[Any]) -> dict[str, Any]:
    fields = _named("filter_value filter_time arrived inputs noise_ratio offset", feed)
    inputs = {f"input {number}": each for number, each in enumerate(fields.pop("inputs"))}
    return fields | inputs


def _derived(maker: list[Any]) -> dict[str, Any]:
    """The sections of what made a derived stream's readings."""

    def reading(stamped: list[Any] | None) -> list[Any] | None:
        if stamped is None:
            return None
        stamp, (value, time, arrived, *_) = stamped
        return [stamp, value, _number(time), float(arrived)]

    tag, *state = maker
    if tag == "regressor":
        latest, trailing, awaited, waiting = state
        known = {source: reading(each) for source, each in enumerate(latest) if each}
        return {"pairer": [tag, len(latest), known, trailing, awaited, reading(waiting)]}
    if tag == "gatherer":
        values, last = state
        known = {source: each for source, each in enumerate(values) if each is not None}
        return {"pairer": [tag, len(values), known, reading(last)]}
    sensors, *plain = state
    fields = _named("count level time", plain)
    for source, sensor in sensors.items():
        own = _named("offset variance seen_at time gap errors residuals doubt", sensor)
        own |= {"is_known": 1, "has_joined": 1}
        fields |= {f"{source}.{name}": each for name, each in own.items()}
    return {"pairer": [tag], "fusion": sensors and _packed(fields)}


def _padded(fields: list[Any], defaults: list[Any]) -> list[Any]:
    """A struct could lack its last fields, which then had their defaults."""
    return fields + defaults[len(fields) :]


def _named(names: str, numbers: list[Any]) -> dict[str, Any]:
    return dict(zip(names.split(), numbers, strict=True))


def _number(given: float | None) -> float:
    return math.nan if given is None else given


def _packed(*rows: dict[str, Any]) -> list[Any]:
    """Rows with the same fields, each a number, a list of them or None, as a `Packed` has them."""
    lists = [{n: v if isinstance(v, list) else [v] for n, v in row.items()} for row in rows]
    layout = [(name, len(values)) for name, values in lists[0].items()] if rows else None
    numbers = [_number(each) for row in lists for values in row.values() for each in values]
    return [layout, struct.pack(f"<{len(numbers)}d", *numbers)]
