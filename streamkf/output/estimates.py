"""Estimates on their way to a sink, still in columns, and what a sink can ask without objects."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import msgspec

from streamkf.engine.records import Alert, Estimate, Record
from streamkf.engine.results import Results

_JSON = msgspec.json.Encoder()


class EstimateColumns(Sequence[Estimate]):
    """The records of results that have no alerts. Objects are made only if one is asked for."""

    def __init__(self, parts: Sequence[Results]) -> None:
        self.parts, self._count = parts, sum(len(part.names) for part in parts)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, place: Any) -> Any:
        return self._objects[place]

    def __iter__(self) -> Iterator[Estimate]:
        return iter(self._objects)

    def names(self) -> list[str]:
        return list(itertools.chain.from_iterable(part.names for part in self.parts))

    def json_lines(self) -> bytes:
        return b"".join([part.json_lines() for part in self.parts])

    @cached_property
    def _objects(self) -> list[Estimate]:
        return [estimate for part in self.parts for estimate in part.estimates]


def streams_of(records: Sequence[Record]) -> list[str]:
    if type(records) is EstimateColumns:
        return records.names()
    return [each.stream for each in records]


def alerts_in(records: Sequence[Record]) -> list[Alert]:
    if type(records) is EstimateColumns:
        return []
    return [each for each in records if type(each) is Alert]


def json_lines(records: Sequence[Record]) -> bytes:
    return records.json_lines() if type(records) is EstimateColumns else _JSON.encode_lines(records)


def json_each(records: Sequence[Record]) -> list[bytes]:
    """JSON escapes any line break in a record."""
    return json_lines(records).split(b"\n")[:-1]
