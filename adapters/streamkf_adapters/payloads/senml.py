"""SenML (RFC 8428): a pack of records, whose base fields carry forward."""

from typing import Any

from streamkf.plugins import Message, PayloadError
from streamkf_adapters.payloads.collect import UNNAMED, Collector, join
from streamkf_adapters.values.times import parse_time

_VALUES = frozenset("v vs vb vd s".split())
_TEXTS, _NUMBERS = ("bn", "bu", "n", "u"), ("bt", "bv", "bs", "t", "v", "s")
_RELATIVE_BELOW = 2**28  # Seconds. The RFC counts a smaller time from now.
_VERSIONS = (*range(1, 11), 26)  # 26 adds more units (RFC 9100).
_LONGEST_BASE = 2000  # Characters. It is copied for each record, and such a name is refused anyway.


def claims(document: Any) -> bool:
    pack = document if type(document) is list else [document]
    if not pack or type(pack[0]) is not dict:
        return False
    if not (type(pack[0].get("bn")) is str or type(pack[0].get("n")) is str):
        return False
    return all(type(r) is dict for r in pack) and any(not _VALUES.isdisjoint(r) for r in pack)


def read(document: Any, message: Message, collector: Collector) -> None:
    base: dict[str, Any] = {}
    resolved = []
    for record in document if type(document) is list else [document]:
        collector.count()
        _check(record)
        base |= {key: record[key] for key in ("bn", "bt", "bu", "bv", "bs") if key in record}
        own = base.get("bn", "")[:_LONGEST_BASE] + record.get("n", "")
        name = join(message.topic, own) or UNNAMED
        time, unit = base.get("bt", 0) + record.get("t", 0), record.get("u", base.get("bu", ""))
        if "v" in record:
            value = None if record["v"] is None else base.get("bv", 0) + record["v"]
            resolved.append((name, value, time, "°C" if unit == "Cel" else unit))
        elif record.get("s") is not None:
            resolved.append((join(name, "sum"), base.get("bs", 0) + record["s"], time, ""))
        elif "vb" in record:
            resolved.append((name, record["vb"], time, ""))
        elif not _VALUES.isdisjoint(record):
            collector.context.note(name, "text")
    # If some are timed from now, then those that say just "now" must be on that clock too.
    timed = any(time for _, _, time, _ in resolved)
    for name, value, time, unit in resolved:
        if time >= _RELATIVE_BELOW:
            time = parse_time(time, collector.context, trusted=True)
        else:
            time = message.arrival + time if timed and message.arrival is not None else None
        collector.value(name, value, time, unit, is_field=True)


def _check(record: dict[Any, Any]) -> None:
    if any(type(key) is str and key.endswith("_") for key in record):
        raise PayloadError("bad_senml", "has a SenML field that must be understood, and is not.")
    if record.get("bver", 10) not in _VERSIONS:
        raise PayloadError("bad_senml", "is of an unknown SenML version. Send bver 10 or 26.")
    texts = all(type(record.get(key, "")) is str for key in _TEXTS)
    given = [
        record[k] for k in _NUMBERS if k in record and not (k in _VALUES and record[k] is None)
    ]
    if not (texts and all(type(item) in (int, float) and not abs(item) > 1e300 for item in given)):
        raise PayloadError(
            "bad_senml", "is broken SenML. Give names as text, and v and t as numbers."
        )
