"""Runs one target under atheris: run.py TARGET, then any flags for libFuzzer."""

import logging
import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))
with atheris.instrument_imports(include=["streamkf", "streamkf_adapters"]):
    from fuzz import targets

logging.disable()
target = getattr(targets, sys.argv[1])
with tempfile.TemporaryDirectory() as corpus:
    for number, seed in enumerate(targets.SEEDS[target]):
        Path(corpus, str(number)).write_bytes(seed)
    limits = ["-timeout=10", "-rss_limit_mb=1000", f"-artifact_prefix={tempfile.gettempdir()}/"]
    atheris.Setup([sys.argv[0], corpus, *limits, *sys.argv[2:]], target)
    atheris.Fuzz()
