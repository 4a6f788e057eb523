"""A model from its text. The text is parsed, never evaluated."""

import ast
import inspect
import warnings
from collections.abc import Callable

from streamkf.errors import ConfigError, choices
from streamkf.models import catalogue
from streamkf.models.arma import ARMA
from streamkf.models.auto import Auto
from streamkf.models.base import Model
from streamkf.models.components import Level, Seasonal, Trend
from streamkf.models.cycle import Cycle
from streamkf.models.regressions import AR, Regression
from streamkf.models.spline import Spline
from streamkf.models.statespace import StateSpace
from streamkf.models.sums import Noise, Term

_TERMS = Level, Trend, Seasonal, Cycle, Regression, AR, ARMA, Noise
_MODELS: dict[str, Callable[..., Model]] = {
    model.__name__: model for model in (Auto, *_TERMS, Spline, StateSpace)
}
_EXAMPLE = """Write a model like Trend(half_life="2h") + Seasonal("1d", harmonics=3)."""


def parse_model(text: str) -> Model:
    """The inverse of `repr(model)`."""
    try:
        with warnings.catch_warnings(action="error"):  # Python only warns of some mistakes.
            tree = ast.parse(f"({text}\n)", mode="eval")
        return _build(tree.body)
    except ConfigError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ConfigError(f"{text[:200]!r} is not a model. {_EXAMPLE}") from None


def _build(node: ast.expr) -> Model:
    match node:
        case ast.BinOp(left=left, op=ast.Add(), right=right):
            first, second = _build(left), _build(right)
            if isinstance(first, Term) and isinstance(second, Term):
                return first + second
            raise ConfigError(
                f"{type(second if isinstance(first, Term) else first).__name__} is a whole model. "
                "Use it without +."
            )
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(ast.Name("kf"), name)):
            keywords = {keyword.arg or "**": _literal(keyword.value) for keyword in node.keywords}
            return _call(name, [_argument(name, each) for each in node.args], keywords)
        case ast.Name(id=name):
            return _call(name, [], {})
    raise ValueError


def _call(name: str, arguments: list[object], keywords: dict[str, object]) -> Model:
    if name not in (known := [*_MODELS, *catalogue.MODULES]):
        raise ConfigError(f"There is no model named {name}. {choices(name, known)}")
    make = _MODELS.get(name) or catalogue.load(name)
    signature = inspect.signature(make)
    for keyword in keywords:
        if keyword not in signature.parameters:
            fix = choices(keyword, signature.parameters) if signature.parameters else "Give none."
            raise ConfigError(f"{name} has no argument {keyword}. {fix}")
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise ConfigError(f"{name}: {error}. {_EXAMPLE}") from None
    return make(*arguments, **keywords)


def _argument(model: str, node: ast.expr) -> object:
    takes_components = catalogue.MODULES.get(model) == "generalised"
    is_model = isinstance(node, ast.Call | ast.BinOp | ast.Name)
    return _build(node) if takes_components and is_model else _literal(node)


def _literal(node: ast.expr) -> object:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise ConfigError(
            f"{ast.unparse(node)[:200]} is not a plain value. "
            "Give a number, a list of numbers, or text in quotes."
        ) from None
