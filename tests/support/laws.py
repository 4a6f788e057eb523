"""Each law of a generalised model, with a way to draw readings and statsmodels' family for it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy import special, stats
from statsmodels.genmod import families

import streamkf as kf


class Law(NamedTuple):
    model: Callable
    given: Callable  # SciPy's law of a reading, for a signal on the link's scale.
    family: Any = None

    def draw(self, link, seed):
        return self.given(link).rvs(random_state=seed).astype(float)

    def log_density(self, y, link):
        law = self.given(link)
        return law.logpmf(y) if hasattr(law.dist, "pmf") else law.logpdf(y)


LAWS = {
    "poisson": Law(kf.Poisson, lambda link: stats.poisson(np.exp(link)), families.Poisson()),
    "negative binomial": Law(
        lambda parts: kf.NegativeBinomial(parts, dispersion=0.25),
        lambda link: stats.nbinom(4, 4 / (4 + np.exp(link))),
        families.NegativeBinomial(alpha=0.25),
    ),
    "binomial": Law(
        lambda parts: kf.Binomial(parts, trials=8),
        lambda link: stats.binom(8, special.expit(link)),
        families.Binomial(),
    ),
    "gamma": Law(
        kf.Gamma, lambda link: stats.expon(scale=np.exp(link)), families.Gamma(families.links.Log())
    ),
    "beta": Law(
        lambda parts: kf.Beta(parts, precision=30),
        lambda link: stats.beta(30 * special.expit(link), 30 * special.expit(-link)),
    ),
}
each_law = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
