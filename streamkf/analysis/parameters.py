"""A model's free numbers as one vector, in which every point within the bounds is a valid model."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from streamkf.analysis import transforms
from streamkf.analysis.transforms import Kind, Parameter
from streamkf.errors import ConfigError, choices
from streamkf.models.arma import ARMA
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.components import Component, Seasonal, Trend
from streamkf.models.cycle import Cycle
from streamkf.models.spline import Spline
from streamkf.models.statespace import StateSpace
from streamkf.models.sums import Noise, Part, Term

COVARIANCES = ("obs_cov", "state_cov")


class Free(NamedTuple):
    """An argument that is fitted."""

    term: int  # Which of a sum's terms has it.
    owner: str  # That term's name, if the model is a sum.
    name: str
    parameter: Parameter


class Space:
    """The vectors that a fit searches, and the model that each one stands for.

    `assemble` makes the model from a dict of the free arguments for each term that has any.
    """

    def __init__(
        self, free: list[Free], assemble: Callable[[dict[int, dict[str, Any]]], Model]
    ) -> None:
        self.free, self.assemble = free, assemble
        parameters = [each.parameter for each in free]
        sizes = [len(parameter.start) for parameter in parameters]
        ends = itertools.pairwise(itertools.accumulate(sizes, initial=0))
        self._spans = list(itertools.starmap(slice, ends))

        def joined(field: str, *shape: int) -> Array:
            rows = (np.broadcast_to(getattr(p, field), (len(p.start), *shape)) for p in parameters)
            return np.concatenate([np.empty((0, *shape)), *rows])

        self.start, self.power, self.kind = joined("start"), joined("power"), joined("kind")
        self.low, self.high = joined("bounds", 2).T
        self.usual = joined("usual", 2)
        self.is_plain, self.is_variance = self.kind == Kind.PLAIN, self.kind == Kind.VARIANCE
        names = np.repeat([each.name for each in free], sizes)
        self._loadings = (names == "design") & ("state_cov" not in names)

    @classmethod
    def of_function(cls, function: Callable[[Array], Model], start: Array) -> Self:
        free = Free(0, "", "parameters", transforms.entries(start))
        return cls([free], lambda arguments: function(arguments[0]["parameters"]))

    @classmethod
    def of_model(cls, model: Model, free: Collection[str] | None) -> Self:
        components = getattr(model, "components", None)
        if model._scored and isinstance(components, Term):
            return cls._of_law(model, components, free)
        if model._scored:
            raise ConfigError(
                f"To fit {type(model).__name__}, pass a function from a vector to the model, and "
                "that vector's start."
            )
        terms = model._terms() if isinstance(model, Term) else (model,)
        names, part_names = free_names(model, free), iter(model._parts())
        owners = [
            next(part_names) if isinstance(term, Part) else "noise" * isinstance(term, Noise)
            for term in terms
        ]
        found = [
            Free(index, owners[index], name, parameter)
            for index, term in enumerate(terms)
            for name, make in _offered(term, model)
            if name in names and (parameter := make()).start.size
        ]

        def assemble(arguments: dict[int, dict[str, Any]]) -> Model:
            built = [
                term._replace(**arguments[index]) if index in arguments else term
                for index, term in enumerate(terms)
            ]
            return functools.reduce(operator.add, built)

        return cls(found, assemble)

    @classmethod
    def _of_law(cls, model: Any, parts: Term, free: Collection[str] | None) -> Self:
        """The numbers of a generalised model's parts, and then any dispersion."""
        names = None if free is None else {free} if isinstance(free, str) else set(free)
        if not hasattr(model, "dispersion") or (names is not None and "dispersion" not in names):
            return cls.of_model(parts, names).inside(lambda own: model._replace(**{"": own}))
        inner = cls.of_model(parts, names and names - {"dispersion"})
        place, limits = len(parts._terms()), model._dispersions
        parameter = transforms.variances(np.array(model.dispersion))._replace(
            decode=lambda logs: float(np.clip(np.exp(logs[0]), *limits)), bounds=np.log(limits)
        )
        return cls(
            [*inner.free, Free(place, "", "dispersion", parameter)],
            lambda found: model._replace(**{"": inner.assemble(found)}, **found[place]),
        )

    def inside(self, wrap: Callable[[Any], Model]) -> Self:
        """The same vectors, for a model that is made from this one's."""
        return type(self)(self.free, lambda arguments: wrap(self.assemble(arguments)))

    def arguments(self, point: Array) -> dict[int, dict[str, Any]]:
        found: dict[int, dict[str, Any]] = {}
        for (term, _, name, parameter), span in zip(self.free, self._spans, strict=True):
            found.setdefault(term, {})[name] = parameter.decode(point[span])
        return found

    def build(self, point: Array) -> Model:
        return self.assemble(self.arguments(point))

    def numbers(self, point: Array) -> dict[str, float]:
        """A number for each entry, as the model has it, under a name such as "arma ar[0]"."""
        return {
            f"{owner} {name}{list(place) or ''}".lstrip(): number
            for (_, owner, name, parameter), span in zip(self.free, self._spans, strict=True)
            for place, number in parameter.numbers(point[span]).items()
        }

    def sizes(self, point: Array) -> Array:
        """The unit of each entry. A plain one has none but its own value."""
        return np.where(self.is_plain & (point != 0), np.abs(point), 1.0)

    def within(self, point: Array) -> Array:
        return np.asarray(np.clip(point, self.low, self.high))

    def scaled(self, point: Array, log_factor: float) -> Array:
        """For readings whose variance is larger by a factor. Where the states' own variances are
        fixed, the design has to grow instead."""
        grown = np.where(self._loadings, point * math.exp(log_factor / 2), point)
        return self.within(grown + log_factor * self.power)


def free_names(model: Model, free: Collection[str] | None) -> set[str]:
    terms = model._terms() if isinstance(model, Term) else (model,)
    offered = {name for term in terms for name, _ in _offered(term, model)}
    if free is None:
        return offered - {"design", "transition"}
    names = {free} if isinstance(free, str) else set(free)
    for name in sorted(names - offered):
        raise ConfigError(
            f"free has {name!r}, which can't be fitted here. {choices(name, offered)}"
        )
    return names


def _offered(term: Model, whole: Model) -> Iterator[tuple[str, Callable[[], Parameter]]]:
    """Each argument that can be fitted, with a function that makes its Parameter."""
    partial = functools.partial
    if isinstance(term, StateSpace):
        for name in (*COVARIANCES, "design", "transition"):
            if (matrix := getattr(term, name)).ndim < 3 and name in COVARIANCES:
                yield name, partial(transforms.covariance, matrix, name)
            elif matrix.ndim < 3:
                yield name, partial(transforms.entries, matrix)
    elif isinstance(term, Spline):
        yield "penalty", lambda: transforms.variances(term.penalty)._replace(power=-1.0)
        yield "obs_cov", partial(transforms.covariance, term.obs_cov, "obs_cov")
    elif isinstance(term, Noise | Part) and _has_variances(whole):
        yield from _offered_with_variances(term)
    elif isinstance(term, Component) and not term._window and term.discount != 1:
        if term.half_life is not None or (term.discount is None and isinstance(term, Seasonal)):
            seconds = math.log(2) / term._decay[1]
            yield "half_life", partial(transforms.half_life, seconds, term._needs_time)
        else:
            yield "discount", partial(transforms.discount, term._decay[0])


def _offered_with_variances(term: Term) -> Iterator[tuple[str, Callable[[], Parameter]]]:
    partial = functools.partial
    if isinstance(term, ARMA):
        for name, sign in {"ar": 1, "ma": -1, "seasonal_ar": 1, "seasonal_ma": -1}.items():
            yield name, partial(transforms.stationary, getattr(term, name), sign)
    if isinstance(term, Cycle):
        yield "period", partial(transforms.period, term.period)
    if isinstance(term, Cycle | Trend) and term.damping is not None and term.damping < 1:
        yield "damping", partial(transforms.damping, term.damping)
    if (variance := getattr(term, "variance", None)) is not None:
        yield "variance", partial(transforms.variances, np.array(variance))


def _has_variances(whole: Model) -> bool:
    return isinstance(whole, Term) and any(part._has_variance for part in whole._sum._components)
