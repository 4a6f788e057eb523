"""Any model that can be simulated, for the particle filter."""

from collections.abc import Mapping

from streamkf.errors import ConfigError
from streamkf.models import checks, functions
from streamkf.models.base import Stepped
from streamkf.models.functions import Function


class Sampled(Stepped):
    """The base of the models that a particle filter runs."""

    _static = 0

    def __init__(self, count: int, seed: int, resample_below: float, discount: float) -> None:
        self.count = checks.count(count, "count", 10**7, least=20)
        self.seed = checks.count(seed, "seed", 2**53, least=0)
        self.resample_below = checks.number(resample_below, "resample_below", 0, 1, "0 to 1")
        self.discount = checks.number(discount, "discount", 0.5, 1, "a number from 0.5 to 1")

    def _arguments(self) -> Mapping[str, object]:
        names = "count", "seed", "resample_below", "discount"
        return {name: getattr(self, name) for name in names}


class Particles(Sampled):
    """A model given as functions, each of all the particles: an array of `count` by `states`.

    initial(rng, count)           the particles at the first reading's time
    transition(rng, states, dt)   the particles `dt` later
    log_density(y, states)        of the reading, for each particle
    simulate(rng, states)         a reading for each particle, from which forecasts are made
    signal(states)                what `mean` estimates: by default the first state
    proposal(rng, states, dt, y)  for a guided filter: the particles `dt` later, drawn knowing y,
                                  and the log of the transition's density over the proposal's
    look_ahead(states, dt)        for an auxiliary filter: each particle's mean or mode `dt` later

    With several `series`, y is a vector with NaN for what is missing, and `simulate` and `signal`
    give a column for each. The signal is then by default the first states.

    With `inputs`, each but `initial` also gets the reading's x. Particles are resampled when their
    effective number falls below the share `resample_below`. The last `static` states are constants,
    which are then renewed by Liu and West's kernel with this `discount`.
    """

    def __init__(
        self,
        *,
        initial: Function | str,
        transition: Function | str,
        log_density: Function | str,
        simulate: Function | str,
        signal: Function | str | None = None,
        proposal: Function | str | None = None,
        look_ahead: Function | str | None = None,
        states: int = 1,
        series: int = 1,
        static: int = 0,
        inputs: int = 0,
        count: int = 1000,
        seed: int = 0,
        resample_below: float = 0.5,
        discount: float = 0.98,
    ) -> None:
        super().__init__(count, seed, resample_below, discount)
        self.initial = functions.function(initial, "initial")
        self.transition = functions.function(transition, "transition")
        self.log_density = functions.function(log_density, "log_density")
        self.simulate = functions.function(simulate, "simulate")
        self.signal = functions.optional(signal, "signal")
        self.proposal = functions.optional(proposal, "proposal")
        self.look_ahead = functions.optional(look_ahead, "look_ahead")
        self._states = self.states = checks.count(states, "states", 1000)
        self._series = self.series = checks.count(series, "series", 1000)
        if signal is None and self.series > self.states:
            raise ConfigError("Particles has more series than states. Give a signal for them.")
        self._static = self.static = checks.count(static, "static", states, least=0)
        self._regressors = self.inputs = checks.count(inputs, "inputs", 1000, least=0)

    def _arguments(self) -> Mapping[str, object]:
        names = "initial transition log_density simulate signal proposal look_ahead states"
        own = {name: getattr(self, name) for name in [*names.split(), "static", "inputs"]}
        return {**own, "series": self.series if self.series > 1 else None, **super()._arguments()}
