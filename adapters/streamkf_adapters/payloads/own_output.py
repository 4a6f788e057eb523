"""What streamkf itself has written, in any format. To filter it again would feed back for ever."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from streamkf.plugins import PayloadError

MEASUREMENTS = ("streamkf", "streamkf_alert")  # Of its records in line protocol.
ADDED_FIGURES = ("mean", "sd", "lower", "upper")  # By the Telegraf step, to each field.
# The step puts this before the ending of an added field whose name the line already has.
SECOND_CHOICE = "streamkf_"
WHY = "added by streamkf's Telegraf step"

# Other programs on the way may add tags, and sort them.
_LINE = re.compile(rf"(?:{'|'.join(MEASUREMENTS)})(?>,(?!stream=)(?>[^\\ ,]++|\\.)++)*+,stream=")
_ENDING = re.compile(
    rf"(?:{'|'.join(ADDED_FIGURES)}|status|forecast_\d.*|time_to_limit(?:_earliest|_latest)?)"
)
# A device may have an "ok" of its own, so that one counts only with all the figures beside it.
_TELLING_STATUSES = ("warmup", "outlier", "missing", "late", "duplicate", "invalid")


def refusal(topic: str) -> PayloadError:
    """On a broker it is to be expected. On a socket or a pipe it is a mistake, and is logged."""
    detail = "is streamkf's own output, which is never filtered."
    return PayloadError("own_output", detail, ordinary=bool(topic))


def is_own_line(line: str) -> bool:
    return bool(_LINE.match(line))


def is_own_record(record: Mapping[Any, Any]) -> bool:
    return record.get("type") in ("estimate", "alert") and "stream" in record


def is_own_series(measurement: str, tags: Collection[str]) -> bool:
    return measurement in MEASUREMENTS and "stream" in tags


def annotated_fields(fields: Mapping[str, Any]) -> list[str]:
    """The fields of a point to which a Telegraf step has added its estimates."""
    keys = [key.removesuffix("status") for key in fields if key.endswith("_status")]
    keys = [key.removesuffix(SECOND_CHOICE).removesuffix("_") for key in keys]
    return [key for key in dict.fromkeys(keys) if _is_annotated(key, fields)]


def added_fields(fields: Mapping[str, Any]) -> set[str]:
    """The fields of a point that a Telegraf step has added."""
    annotated, added = set(annotated_fields(fields)), set()
    for name in fields if annotated else ():
        for cut in re.finditer("_", name):
            if (key := name[: cut.start()]) in annotated:
                ending = name[cut.end() :].removeprefix(SECOND_CHOICE)
                if _ENDING.fullmatch(ending) and name == _added_name(key, ending, fields):
                    added.add(name)
    return added - annotated


def _is_annotated(key: str, fields: Mapping[str, Any]) -> bool:
    status = fields.get(_added_name(key, "status", fields))
    status = status.strip('"') if type(status) is str else ""
    if status == "ok":
        return all(_added_name(key, figure, fields) in fields for figure in ADDED_FIGURES)
    return status in _TELLING_STATUSES and key in fields


def _added_name(key: str, ending: str, fields: Collection[str]) -> str:
    second = f"{key}_{SECOND_CHOICE}{ending}"
    return second if second in fields else f"{key}_{ending}"
