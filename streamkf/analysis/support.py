"""The check that a model could have given every reading of a series."""

import numpy as np

from streamkf.analysis.series import Series


def require_possible(series: Series) -> None:
    """An impossible reading makes the log-likelihood -inf, which leaves nothing to climb."""
    model = series.model
    if not model._scored:
        return
    (trace,) = series.run(output_count=0, densities=True)[1]
    places = np.flatnonzero(np.asarray(trace.logliks) == -np.inf)
    if not places.size:
        return
    name, first = type(model).__name__, places[0]
    cause = f"{name} takes {model._support}" if model._support else f"this {name} can't give that"
    others = f" It is the first of {places.size} such readings." if places.size > 1 else ""
    raise ValueError(
        f"y[{first}] is {series.y[first].tolist()}, and {cause}.{others} "
        "Give NaN for a reading that is missing, or choose a model that allows it."
    )
