"""Gaussian models that are stepped in Python: nonlinear ones, and those in continuous time."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamkf.errors import ConfigError
from streamkf.extras import require
from streamkf.models import checks, functions, systems
from streamkf.models.base import Stepped
from streamkf.models.checks import Array
from streamkf.models.factors import root_of
from streamkf.models.functions import Function

_LEAST_DAMPING = 1e-12  # Of the largest root. A smaller real part may be zero with rounding.
_AT_REST = 1e-3  # Of its size or its sd: how far a state may be from the equilibrium it stands for.


class Gaussian(Stepped):
    """The base of these models. `state_cov` is per second, or per step without time stamps."""

    _has_t_forecasts = True

    def __init__(
        self,
        state_cov: ArrayLike,
        obs_cov: ArrayLike,
        initial_mean: ArrayLike,
        initial_cov: ArrayLike,
    ) -> None:
        self.initial_mean = checks.array(initial_mean, "initial_mean").ravel()
        self._states = checks.count(len(self.initial_mean), "The size of initial_mean", 1000)
        rows = len(np.atleast_1d(checks.array(obs_cov, "obs_cov")))
        self._series = checks.count(rows, "The size of obs_cov", 1000)
        self.state_cov = _covariance(state_cov, "state_cov", self._states)
        self.initial_cov = _covariance(initial_cov, "initial_cov", self._states)
        self.obs_cov = _covariance(obs_cov, "obs_cov", self._series)

    def _arguments(self) -> Mapping[str, object]:
        names = "state_cov", "obs_cov", "initial_mean", "initial_cov"
        return {name: getattr(self, name) for name in names}


def _covariance(given: ArrayLike, name: str, size: int) -> Array:
    matrix = checks.array(given, name)
    if matrix.shape == (size,):
        matrix = np.diag(matrix)
    matrix = checks.shaped(matrix, name, (size, size), "a covariance matrix, or its diagonal")
    root_of(matrix, name)
    return matrix


class _Nonlinear(Gaussian):
    """The base of the models whose transition and observation are functions."""

    def __init__(
        self,
        transition: Function | str | None,
        observation: Function | str,
        inputs: int,
        turn: ArrayLike | None,
    ) -> None:
        self.transition = functions.optional(transition, "transition")
        self.observation = functions.function(observation, "observation")
        self._regressors = self.inputs = checks.count(inputs, "inputs", 1000, least=0)
        self.turn = None
        if turn is not None:
            self.turn = checks.shaped(turn, "turn", (self._series,), "one for each series")

    def _arguments(self) -> Mapping[str, object]:
        own = {"transition": self.transition, "observation": self.observation}
        return {**own, **super()._arguments(), "inputs": self.inputs or None, "turn": self.turn}


class Extended(_Nonlinear):
    """A nonlinear model that is linearised at each step.

        state' = transition(state, dt) + noise;  y = observation(state) + noise.

    A Jacobian takes what its function takes, and is found by differences if left out. With
    `inputs`, each function also gets that many numbers, the reading's x. `turn` gives the whole
    turn of each series that is an angle, and 0 for the others.

    In place of a transition, `drift(state)` is the state's change per second. That makes it the
    extended Kalman-Bucy filter, whose equations are integrated between readings by SciPy.
    """

    def __init__(
        self,
        *,
        transition: Function | str | None = None,
        observation: Function | str,
        state_cov: ArrayLike,
        obs_cov: ArrayLike,
        initial_mean: ArrayLike,
        initial_cov: ArrayLike,
        transition_jacobian: Function | str | None = None,
        observation_jacobian: Function | str | None = None,
        inputs: int = 0,
        turn: ArrayLike | None = None,
        drift: Function | str | None = None,
    ) -> None:
        if (transition is None) == (drift is None) or (drift and transition_jacobian):
            raise ConfigError("Give Extended a transition and any Jacobian of it, or else a drift.")
        self.drift = functions.optional(drift, "drift")
        Gaussian.__init__(self, state_cov, obs_cov, initial_mean, initial_cov)
        super().__init__(transition, observation, inputs, turn)
        self.transition_jacobian = functions.optional(transition_jacobian, "transition_jacobian")
        self.observation_jacobian = functions.optional(observation_jacobian, "observation_jacobian")

    def linearized(self, state: ArrayLike, x: ArrayLike | None = None) -> "Continuous":
        """The linear model of small departures from an equilibrium of the drift, at the inputs x.

        If that model is `stable`, so is the equilibrium: this is Lyapunov's indirect method. Its
        control is the effect of x on the drift. Any effect of x on the observation is left out.
        """
        if (drift := self.drift) is None:
            raise ConfigError("linearized is for a model in continuous time. Give it a drift.")
        size = self._states
        state = checks.shaped(state, "state", (size,), "one for each state")
        inputs = checks.shaped(() if x is None else x, "x", (self.inputs,), "one for each input")
        point, sds = np.append(state, inputs), np.sqrt(np.diag(self.initial_cov))
        # A vague prior says little of how near the function bends.
        sds = np.minimum(sds, np.where(state == 0, 1, np.abs(state)))
        units = systems.scales(point, np.append(sds, np.abs(inputs)))

        def both(at: Array) -> Array:
            given = (at[:size], at[size:]) if self.inputs else (at,)
            rates = checks.shaped(drift(*given), "drift", (size,), "one for each state")
            seen = self.observation(*given)
            return np.append(rates, checks.shaped(seen, "observation", (self._series,), "series"))

        rates, slopes = both(point.copy())[:size], systems.fine_jacobian(both, point, units)
        (own, control), design = np.hsplit(slopes[:size], [size]), slopes[size:, :size]
        if (np.abs(rates) > _AT_REST * np.abs(own) @ (units[:size] + np.abs(state))).any():
            nearer = state - np.linalg.lstsq(own, rates, rcond=None)[0]
            raise ConfigError(
                f"state is no equilibrium: the drift there is {rates}. Give a state where it is 0, "
                f"which Newton's method would seek at {nearer}."
            )
        return Continuous(
            drift=own,
            design=design,
            state_cov=self.state_cov,
            obs_cov=self.obs_cov,
            initial_mean=self.initial_mean - state,
            initial_cov=self.initial_cov,
            control=control if self.inputs else None,
        )

    def _arguments(self) -> Mapping[str, object]:
        names = "transition_jacobian", "observation_jacobian", "drift"
        return {**super()._arguments(), **{name: getattr(self, name) for name in names}}


class Unscented(_Nonlinear):
    """The model of `Extended`, followed by sigma points instead.

    They lie `alpha` sqrt(states + `kappa`) sd from the mean. A `beta` of 2 suits a Gaussian state.
    """

    def __init__(
        self,
        *,
        transition: Function | str,
        observation: Function | str,
        state_cov: ArrayLike,
        obs_cov: ArrayLike,
        initial_mean: ArrayLike,
        initial_cov: ArrayLike,
        inputs: int = 0,
        turn: ArrayLike | None = None,
        alpha: float = 1,
        beta: float = 2,
        kappa: float = 0,
    ) -> None:
        Gaussian.__init__(self, state_cov, obs_cov, initial_mean, initial_cov)
        super().__init__(functions.function(transition, "transition"), observation, inputs, turn)
        self.alpha = checks.number(alpha, "alpha", 1e-4, 1e3, "a number from 0.0001 to 1000")
        why = "at least alpha squared, which keeps every variance positive"
        self.beta = checks.number(beta, "beta", self.alpha**2, 1e9, why)
        least = 1e-9 - self._states
        self.kappa = checks.number(kappa, "kappa", least, 1e9, f"more than {-self._states}")

    def _arguments(self) -> Mapping[str, object]:
        return {**super()._arguments(), "alpha": self.alpha, "beta": self.beta, "kappa": self.kappa}


class Continuous(Gaussian):
    """A linear model in continuous time.

        d state = (`drift` state + `control` x) dt + noise;  y = `design` state + noise.

    It is solved exactly over each elapsed time. A reading's x is the input that was held since the
    reading before it.
    """

    def __init__(
        self,
        *,
        drift: ArrayLike,
        design: ArrayLike,
        state_cov: ArrayLike,
        obs_cov: ArrayLike,
        initial_mean: ArrayLike,
        initial_cov: ArrayLike,
        control: ArrayLike | None = None,
    ) -> None:
        super().__init__(state_cov, obs_cov, initial_mean, initial_cov)
        states = self._states
        self.drift = checks.shaped(drift, "drift", (states, states), "states by states")
        self.design = checks.shaped(design, "design", (self._series, states), "series by states")
        self.control = None
        if control is not None:
            self._regressors = max(checks.array(control, "control").size // states, 1)
            shape = states, self._regressors
            self.control = checks.shaped(control, "control", shape, "states by inputs")
        if not math.isfinite(np.abs(self.drift).sum() ** 2):
            raise ConfigError("drift is too large. Give rates for each second.")

    @property
    def stable(self) -> bool:
        """Whether every disturbance dies away."""
        roots = np.linalg.eigvals(self.drift)
        return bool(roots.real.max() < -_LEAST_DAMPING * np.abs(roots).max())

    @property
    def observable(self) -> bool:
        """Whether enough readings determine every state."""
        return not systems.unobserved_roots(self.design, self.drift).size

    def lyapunov(self) -> Array:
        """The matrix P with A'P + PA = -I, where A is the drift, for Lyapunov's direct method.

        Left to itself, a state s moves so that s'Ps always falls, at the rate s's.
        """
        if not self.stable:
            raise ConfigError("The model is not stable, so it has no such Lyapunov function.")
        linalg = require("scipy.linalg", "A Lyapunov function")
        found = linalg.solve_continuous_lyapunov(self.drift.T, -np.eye(self._states))
        return np.asarray((found + found.T) / 2)

    def transfer(self, s: ArrayLike) -> NDArray[np.complex128]:
        """The transfer function, `design` inv(s I - `drift`) `control`, at each complex s.

        Its last two axes are series and inputs. At s = 2j pi f it is the response to f hertz.
        """
        if self.control is None:
            raise ConfigError("A transfer function starts from the inputs. Give a control.")
        shifted = np.asarray(s, complex)[..., None, None] * np.eye(self._states) - self.drift
        control = np.broadcast_to(self.control, shifted.shape[:-1] + self.control.shape[1:])
        try:
            return np.asarray(self.design @ np.linalg.solve(shifted, control))
        except np.linalg.LinAlgError:
            raise ConfigError("s has an eigenvalue of drift, which is a pole. Drop it.") from None

    def _arguments(self) -> Mapping[str, object]:
        own = {"drift": self.drift, "design": self.design}
        return {**own, **super()._arguments(), "control": self.control}
