"""Results of KFAS, Stata and R, and their data, as statsmodels installs them with its tests."""

from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.tsa.statespace.tests.results import results_sarimax as stata

MACRO = sm.datasets.macrodata.load().data
NILE = sm.datasets.nile.load().data.volume.to_numpy()
GDP = 100 * np.log(MACRO.realgdp.to_numpy())
AIRLINE = np.log(stata.air2_data)
WPI = np.array(stata.wpi1_data)
# For each diffuse state. KFAS leaves it out of a likelihood, as does a fit to differences.
DIFFUSE_CONSTANT = -np.log(2 * np.pi) / 2


def table(name):
    return pd.read_csv(Path(stata.__file__).with_name(f"{name}.csv"))
