"""Mutes, and many alerts as one notice."""

from streamkf.engine.records import Alert
from streamkf.pipeline.router import Notices


def alert(stream, state="firing", kind="shift"):
    return Alert(f"id-{stream}", stream, 0.0, kind, state, f"{stream} moved")


def test_a_muted_alert_is_dropped_if_it_ends_and_sent_if_it_outlasts_the_mute():
    notices = Notices(None, 10)
    assert notices.sift([alert("boiler/old")], "s", 0) == [alert("boiler/old")]
    notices.mute("boiler/#", until=100)
    during = [alert("boiler/a"), alert("boiler/b"), alert("tank"), alert("boiler/a", "resolved")]
    ended = alert("boiler/old", "resolved")
    assert notices.sift([*during, ended], "s", 1) == [alert("tank"), ended]
    assert not notices.tick(99)
    assert notices.tick(100) == {"s": [alert("boiler/b")]}
    assert sorted(notices.open) == ["id-boiler/b", "id-tank"]


def test_many_alerts_are_one_notice_which_ends_with_the_last_of_them():
    notices, names = Notices(3, 10), [f"s{i}" for i in range(50)]
    few = [alert("x", kind="stuck"), alert("x", "resolved", "stuck")]
    assert notices.sift([*map(alert, names), *few, alert("s0", "resolved")], "s", 0) == []
    notice, *rest = notices.tick(10)["s"]
    assert (notice.stream, notice.kind, rest) == ("fleet", "shift", few)
    assert notice.message.startswith("50 streams have a shift alert: s0, s1, ")
    assert notices.sift([alert("late"), alert("s1", kind="noise")], "s", 20) == []
    assert notices.sift([alert(name, "resolved") for name in names[1:]], "s", 30) == []
    (end,) = notices.sift([alert("late", "resolved")], "s", 40)
    assert (end.id, end.state, notices.open) == (notice.id, "resolved", {})
    notices.sift([alert("alone")], "s", 41)
    assert notices.tick(42, closing=True) == {"s": [alert("alone")]}
