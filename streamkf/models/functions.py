"""A user's functions in a model, and their names in its text.

Nothing here imports a module, so neither a model's text nor a saved filter can bring in new code.
"""

import inspect
import sys
from collections.abc import Callable
from typing import Any

from streamkf.errors import ConfigError, choices

Function = Callable[..., Any]
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "streamkf"} - {"__main__"}


class MissingFunctionError(ConfigError):
    """The error for a function that a model names, and that no imported module has."""


def function(given: Function | str, name: str) -> Function:
    """`given` is the function, or "module:function"."""
    if callable(given):
        return given
    module, _, wanted = given.partition(":") if isinstance(given, str) else ("", "", "")
    if not module or not wanted:
        raise ConfigError(f'{name} is {given!r:.60}. Give a function, or "module:function".')
    if module not in sys.modules or module.partition(".")[0] in _LIBRARIES:
        raise MissingFunctionError(
            f"{name} is in {module!r}, which is no module of yours that has been imported. Import "
            f'it first, or in a settings file add modules = ["{module}.py"].'
        )
    own = {
        key: each
        for key, each in vars(sys.modules[module]).items()
        if inspect.isfunction(each) and each.__module__ == module
    }
    if wanted not in own:
        raise MissingFunctionError(f"{module} defines no function {wanted}. {choices(wanted, own)}")
    return own[wanted]


def optional(given: Function | str | None, name: str) -> Function | None:
    return None if given is None else function(given, name)


def name_of(given: Function) -> str:
    """One that `function` can't find again gets a name in angle brackets."""
    name = f"{getattr(given, '__module__', '')}:{getattr(given, '__qualname__', '')}"
    try:
        if function(name, "") is given:
            return name
    except ConfigError:
        pass
    return f"<{name} at {id(given):#x}>"
