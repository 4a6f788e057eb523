"""Fuzzes under atheris: run.py, then any targets' names, then any flags for libFuzzer.

With no name, every target has its turn. An input that fails is kept, and its path is printed.
"""

import gc
import inspect
import logging
import random
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))

from fuzz.damage import damaged
from fuzz.targets import TARGETS

BY_NAME = {target.__name__: target for target in TARGETS}
LIMITS = ["-max_total_time=60", "-timeout=10", "-rss_limit_mb=1000"]


def mutate(data, most_bytes, seed):
    """Half of the changes are libFuzzer's own."""
    rng = random.Random(seed)
    if rng.random() < 0.5:
        return damaged(data, rng)[:most_bytes]
    return atheris.Mutate(data, most_bytes)


def fuzz(target, flags):
    """It ends the process."""
    logging.disable()
    warnings.simplefilter("ignore")
    seeds = TARGETS[target]()
    for seed in seeds:  # So that what is imported on first use is there to be instrumented.
        target(seed)
    # atheris's import hook can't see through an editable install.
    for function in gc.get_objects():
        if inspect.isfunction(function) and str(function.__module__).startswith("streamkf"):
            atheris.instrument_func(function)
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        kept = f"-artifact_prefix={tempfile.gettempdir()}/{target.__name__}-"
        longest = f"-max_len={max(map(len, seeds)) + 30_000}"  # Room for the deepest nesting.
        arguments = [sys.argv[0], corpus, kept, longest, *LIMITS, *flags]
        atheris.Setup(arguments, target, custom_mutator=mutate)
        atheris.Fuzz()


def main():
    flags = [word for word in sys.argv[1:] if word.startswith("-")]
    names = [word for word in sys.argv[1:] if word not in flags] or list(BY_NAME)
    if unknown := set(names) - BY_NAME.keys():
        sys.exit(f"There is no target {unknown.pop()}. Choose among {', '.join(BY_NAME)}.")
    if len(names) == 1:
        fuzz(BY_NAME[names[0]], flags)
    failed = []
    for name in names:
        print(f"== {name}", flush=True)
        if subprocess.run([sys.executable, __file__, name, *flags]).returncode:
            failed.append(name)
    sys.exit(f"These found a fault: {', '.join(failed)}." if failed else 0)


if __name__ == "__main__":
    main()
