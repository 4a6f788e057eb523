"""What a monitor tells of a stream."""

from typing import Literal, NamedTuple, TypeAlias

Kind = Literal["spike", "shift", "drift", "noise", "stuck", "limit", "silence"]
State = Literal["firing", "resolved"]
# A finding ("calm", or a statistical kind) and its figures, as monitor/detector.hpp gives them.
Report: TypeAlias = tuple[str, float, float, float]


class Change(NamedTuple):
    """The text follows the stream's name. To fire again renames the incident that is open."""

    kind: Kind
    state: State
    text: str
