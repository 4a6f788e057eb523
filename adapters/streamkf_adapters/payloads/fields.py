"""What a field or a column is, judged by its name."""

import enum
import functools
import re


class Role(enum.Enum):
    MEASUREMENT = enum.auto()
    TIME = enum.auto()
    MAYBE_TIME = enum.auto()  # A time if it holds one, as "t" may, and else a measurement.
    BOOKKEEPING = enum.auto()


_TIMES = "time timestamp ts datetime date epoch unixtime timestamputc timestampms timems tsms"
_BOOKKEEPING = "seq seqno sequence sequencenumber index idx row version fcnt mac serial"
_ROLES = {
    **dict.fromkeys(_TIMES.split(), Role.TIME),
    **dict.fromkeys(_BOOKKEEPING.split(), Role.BOOKKEEPING),
    **dict.fromkeys(["", "stream", "deviceid", "devid", "sensorid", "nodeid"], Role.BOOKKEEPING),
    "t": Role.MAYBE_TIME,
}
_ROLES_BY_LAST_WORD = {
    **dict.fromkeys(["id", "eui", "version"], Role.BOOKKEEPING),
    **dict.fromkeys(["time", "timestamp", "ts", "at", "seen", "changed"], Role.MAYBE_TIME),
}
# The fields that say whose reading it is, the best first.
_IDENTITIES = "stream deviceid devid sensorid nodeid entityid deveui device sensor node id".split()


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


@functools.lru_cache(maxsize=4096)
def _classify(name: str) -> tuple[Role, int | None]:
    words = _words(re.sub(r"(?<=\w) ?[(\[].*", "", name))  # Without a unit, as in "time (s)".
    joined = "".join(words)
    role = _ROLES.get(joined) or _ROLES_BY_LAST_WORD.get(words[-1], Role.MEASUREMENT)
    return role, _IDENTITIES.index(joined) if joined in _IDENTITIES else None


def role_of(name: str) -> Role:
    return _classify(name[:100])[0]


def identity_rank(name: str) -> int | None:
    """Lower is better. None for a field that doesn't name a device."""
    return _classify(name[:100])[1]
