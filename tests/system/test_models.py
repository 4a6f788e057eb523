"""Counts, particles and a user's functions in the running daemon."""

import json
import shutil
import signal
import subprocess

import numpy as np

import streamkf as kf
from support import functions
from support.processes import json_lines, of_type, streamkf, until


def settings(folder, **models):
    shutil.copy(functions.__file__, folder / "mine.py")
    tables = [f"[[stream]]\nmatch = '{name}'\nmodel = '{m!r}'\n" for name, m in models.items()]
    text = 'modules = ["mine.py"]\n' + "".join(tables).replace("support.functions", "mine")
    (folder / "s.toml").write_text(text)
    return "--config", folder / "s.toml"


async def test_counts_and_particles_go_on_unchanged_after_a_crash(broker, daemon, tmp_path):
    models = dict(count=kf.Poisson(kf.Level(discount=0.97)), cloud=functions.particles(count=200))
    arguments = (
        f"{broker.url}/in/#",
        *settings(tmp_path, **{f"in/{n}": m for n, m in models.items()}),
    )
    rng, t = np.random.default_rng(1), 1.7e9 + 60 * np.arange(1100)
    y = dict(count=rng.poisson(np.repeat([1, 3], [1000, 100])), cloud=rng.normal(size=1100))
    rows = zip(t.tolist(), y["count"].tolist(), y["cloud"].tolist(), strict=True)
    messages = [json.dumps(dict(time=time, count=a, cloud=b)) for time, a, b in rows]
    out = await broker.subscribe("streamkf/alert/#")
    running = await daemon(*arguments)
    await broker.publish("in", messages[:700], "-q", "1")
    await running.until_readings(750)
    await running.stop(signal.SIGKILL)
    running = await daemon(*arguments)
    await broker.publish("in", messages[700:], "-q", "1")
    await running.until_readings(2200)
    for name, model in models.items():
        found = (await running.streams())[f"in/{name}"]
        assert found["estimate"]["mean"] == kf.filter(model, y[name], t, robust=True).mean[-1]
        assert (await running.get(f"/page/now?stream=in/{name}"))[0] == 200
    await until(lambda: out.messages)
    first = out.records("alert")[0]
    assert (first["stream"], t[1000] <= first["time"] < t[1050]) == ("in/count", True)


async def test_a_slow_or_failing_model_holds_up_no_other(daemon, tmp_path):
    def watching(function, start=0):
        return functions.extended(
            observation=function, observation_jacobian=functions.one, initial_mean=start
        )

    models = dict(
        slow=watching(functions.slow), fussy=watching(functions.fussy, 99), n=kf.Poisson()
    )
    flags = settings(tmp_path, **models)
    running = await daemon("-", *flags, stdin=subprocess.PIPE)
    await running.send('{"slow": 1}\n' * 500 + '{"fussy": 99, "n": -1, "plain": 1}\n' * 2)

    def statuses(name):
        return [r["status"] for r in of_type(running.records, "estimate") if r["stream"] == name]

    await until(lambda: len(statuses("plain")) == len(statuses("fussy")) == 2 and statuses("slow"))
    assert len(statuses("slow")) < 500
    assert (statuses("fussy"), statuses("n")) == (["invalid"] * 2, ["invalid"] * 2)
    assert "'fussy': fussy raised ZeroDivisionError" in running.log
    assert "'n' read -1, and Poisson takes a whole number" in running.log
    assert await running.stop() == 0

    # The rest of the backlog was saved, and a mended function works through it.
    (tmp_path / "mine.py").write_text((tmp_path / "mine.py").read_text().replace("0.2", "0"))
    rest = of_type(json_lines(streamkf("run", "-", *flags, "--http", "none").stdout), "estimate")
    assert len(statuses("slow")) + len(rest) == 500
