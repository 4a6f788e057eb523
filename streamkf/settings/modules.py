"""The user's own Python, which only the settings file can name."""

import importlib
import importlib.util
import sys
from pathlib import Path

from streamkf.errors import ConfigError


def load_module(text: str, folder: Path) -> None:
    """A file in or relative to `folder`, or an installed module. Each is loaded once."""
    try:
        if text.endswith(".py"):
            _load_file((folder / Path(text).expanduser()).resolve())
        else:
            importlib.import_module(text)
    except ConfigError:
        raise
    except (Exception, SystemExit) as error:
        raise ConfigError(
            f"modules has {text!r}, which can't be loaded: {error!r:.300}. Name a working .py "
            "file, relative to the settings file, or an installed module."
        ) from None


def _load_file(path: Path) -> None:
    name = path.stem
    if getattr(sys.modules.get(name), "__file__", None) == str(path):
        return
    if name in sys.modules or name in sys.stdlib_module_names:
        raise ConfigError(f"Python has another module named {name}. Rename {path.name}.")
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec
    assert spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
