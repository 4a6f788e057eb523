"""Silence, grouped alerts and mutes in the running daemon."""

import asyncio
import json
import subprocess

from support.processes import HOST, free_port, of_type, streamkf, until


async def test_a_silent_fleet_is_one_notice(broker, daemon, tmp_path):
    settings = 'group_over = 5\ngroup_wait = "1s"\n[[stream]]\nmatch = "#"\nsilence = "2s"\n'
    (tmp_path / "s.toml").write_text(settings)
    out = await broker.subscribe("streamkf/alert/#")
    running = await daemon(f"{broker.url}/in", "--config", tmp_path / "s.toml")
    message = [json.dumps({f"s{i}": 1 for i in range(30)})]
    await broker.publish("in", message, "-q", "1")
    await until(lambda: out.messages)
    assert await running.metric("alerts_firing", kind="silence") == 1
    await broker.publish("in", message, "-q", "1")
    await until(lambda: len(out.messages) >= 2)
    fired, resolved = out.records("alert")[:2]
    assert fired["message"].startswith("30 streams have a silence alert")
    assert (resolved["id"], resolved["state"]) == (fired["id"], "resolved")


async def test_mute_holds_alerts_until_it_is_lifted(daemon, tmp_path):
    (tmp_path / "s.toml").write_text('[[stream]]\nmatch = "#"\nmax = 10\n')
    running = await daemon("-", "--config", tmp_path / "s.toml", stdin=subprocess.PIPE)

    async def mute(length):
        flags = "--for", length, "--http", f"{HOST}:{running.port}"
        return (await asyncio.to_thread(streamkf, "mute", "boiler/#", *flags)).stdout

    assert await mute("2h") == b"Muted boiler/# for 2h.\n"
    running.process.stdin.write(b'{"boiler": {"t": 99}, "tank": 99}\n')
    await until(lambda: len(running.lines) >= 3)
    assert [alert["stream"] for alert in of_type(running.records, "alert")] == ["tank"]
    assert await running.metric("alerts_firing") == 1
    await mute("0")
    await until(lambda: len(running.lines) == 4)
    assert running.records[-1]["message"] == "boiler/t is at 99, above its limit of 10"


def test_mute_without_a_daemon_says_so():
    result = streamkf("mute", "a", "--http", f"{HOST}:{free_port()}")
    assert (result.returncode, b"No daemon answers" in result.stderr) == (2, True)
