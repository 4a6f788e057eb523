"""Installs as a user would, away from the checkout and with only the declared dependencies."""

import os
import subprocess
import sys
import zipfile

import pytest

from streamkf.kernel._native import instruction_sets
from support.processes import json_lines, streamkf
from support.skips import ROOT, program

# Packaging doesn't depend on the optimiser, which is most of a build's time.
_ENV = os.environ | {"SKBUILD_CMAKE_BUILD_TYPE": "None", "CXXFLAGS": "-O0"}
# Home Assistant's Python is new enough for the stable ABI, which the tests' own may not be.
NEWER_PYTHON = ROOT / ".venv/programs/home-assistant/bin/python"


def call(*command, cwd, sets=""):
    env = _ENV | {"STREAMKF_INSTRUCTION_SETS": sets}
    done = subprocess.run([*map(str, command)], cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(requirement, python, folder):
    """Returns the compiled module's file name, and its instruction sets."""
    call(python, "-m", "venv", "venv", cwd=folder)
    call(folder / "venv/bin/pip", "install", "--no-compile", requirement, cwd=folder)
    code = "from streamkf.kernel import _native as n; print(n.__file__, *n.instruction_sets())"
    path, *sets = call(folder / "venv/bin/python", "-c", code, cwd=folder).split()
    return os.path.basename(path), sets


def wheel_from_the_sdist(folder):
    call(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder, sets="all")
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        tops = {name.split("/")[0].split("-")[0] for name in archive.namelist()}
        pages = {name for name in archive.namelist() if "/static/" in name}
    assert tops == {"streamkf", "streamkf_adapters"}
    assert pages == {str(file.relative_to(ROOT)) for file in ROOT.glob("streamkf/**/static/*")}
    return wheel


def check_commands(tmp_path):
    scripts = tmp_path / "venv/bin"
    installed = {"command": [scripts / "streamkf"], "cwd": tmp_path, "input": b"1\n2\n6\n"}
    for arguments in ("run - --http none --state none", "filter - --format jsonl"):
        result = streamkf(*arguments.split(), "--model", "Level(discount=1)", **installed)
        means = [record["mean"] for record in json_lines(result.stdout)]
        assert (result.returncode, means) == (0, pytest.approx([1, 1.5, 3])), result.stderr
    assert streamkf("filter", "-", "--smooth", **installed).returncode == 0
    needs = {"demo": "demo", "fit -": "analysis", "filter - --plot a.png": "analysis"}
    needs |= dict.fromkeys(("worker TOPIC", "forward - --to TOPIC", "move --to TOPIC"), "cluster")
    for arguments, extra in needs.items():
        result = streamkf(*arguments.split(), **installed)
        assert result.returncode == 2
        assert result.stderr.decode().endswith(f'pip install ".[{extra}]"\n')
        assert result.stderr.count(b"\n") == 1


def test_a_wheel_for_any_processor_works_once_installed(tmp_path):
    _, sets = install(wheel_from_the_sdist(tmp_path), sys.executable, tmp_path)
    assert sets == instruction_sets(), "the kernel's tests must have every set that runs here"
    assert sets[-2:] == ["baseline", "scalar"]
    check_commands(tmp_path)


def test_an_install_from_git_works_with_the_widest_vectors_and_the_stable_abi(tmp_path):
    program("git", "git")
    if not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git checkout")
    if not NEWER_PYTHON.exists():
        pytest.skip("Home Assistant's Python is not installed: make test-programs")
    module, sets = install(f"git+{ROOT.as_uri()}", NEWER_PYTHON, tmp_path)
    assert (module, sets) == ("_native.abi3.so", [instruction_sets()[0], "scalar"])
    check_commands(tmp_path)
