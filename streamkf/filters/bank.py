"""Many streams."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamkf.filters.arrays import aligned, index_of, is_pandas
from streamkf.filters.base import FilterBase
from streamkf.filters.estimates import Estimates


class Bank(FilterBase):
    """Streams 0, 1, 2, ... of one model, each made when first named.

    Each stream gets the very bits that a Filter of its own would give.
    """

    _kind = "Bank"

    def __len__(self) -> int:
        return len(self._core.rows)

    def update(
        self,
        ids: ArrayLike,
        y: ArrayLike,
        t: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
    ) -> Estimates:
        """Give stream `ids[i]` the reading `y[i]`. An id may repeat, and is taken in order.

        `t` is a time for each reading, or one for all: seconds, or a date. Beside a pandas `y`,
        the other arguments from pandas are matched by their index.
        """
        index = index_of(y)
        ids, t, x = aligned(ids, "ids", index), aligned(t, "t", index), aligned(x, "x", index)
        ids = _ids(ids)
        return self._core.update(ids, y, t, x).shaped(ids.shape + self._core.reading_shape)

    def forecast(
        self, ids: ArrayLike, ahead: ArrayLike | None = None, *, x: ArrayLike | None = None
    ) -> Estimates:
        """What is expected `ahead` of each stream's last reading, as `Filter.forecast` gives."""
        ids = _ids(ids)
        if ids.size and ids.max() >= len(self):
            raise ValueError(f"ids has {ids.max()}, but the bank has only {len(self)} streams.")
        return self._core.forecast(ids, ahead, x).shaped(ids.shape + self._core.reading_shape)


def _ids(ids: ArrayLike) -> NDArray[np.int64]:
    if hasattr(ids, "mask") and not is_pandas(ids) and np.ma.is_masked(ids):
        raise ValueError("ids has a masked entry. Leave out the readings that have no stream.")
    array = np.asarray(ids)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise ValueError(
            f"ids has shape {array.shape} and type {array.dtype}. "
            "Give a flat array of the integers 0, 1, 2, ..."
        )
    return np.ascontiguousarray(array, dtype=np.int64)
