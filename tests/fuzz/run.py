"""Runs one target under atheris: run.py TARGET, then any flags for libFuzzer."""

import gc
import inspect
import logging
import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))

from fuzz import targets

# atheris's import hook can't see through an editable install.
for function in gc.get_objects():
    if inspect.isfunction(function) and str(function.__module__).startswith("streamkf"):
        atheris.instrument_func(function)
logging.disable()
target = getattr(targets, sys.argv[1])
with tempfile.TemporaryDirectory() as corpus:
    for number, seed in enumerate(targets.SEEDS[target]):
        Path(corpus, str(number)).write_bytes(seed)
    limits = ["-timeout=10", "-rss_limit_mb=1000", f"-artifact_prefix={tempfile.gettempdir()}/"]
    atheris.Setup([sys.argv[0], corpus, *limits, *sys.argv[2:]], target)
    atheris.Fuzz()
