"""The labels of a series from pandas, put back on its results."""

import sys
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from streamkf.filters.arrays import index_of, is_pandas


class Labels:
    """The index and the names of y, and the names of x's columns. All are empty for arrays."""

    def __init__(self, y: Any, x: Any) -> None:
        self.index = index_of(y)
        self.name = y.name if is_pandas(y) and y.ndim == 1 else None
        self.columns = y.columns if is_pandas(y) and y.ndim == 2 else None
        names = ([x.name] if x.ndim == 1 else list(x.columns)) if is_pandas(x) else []
        are_words = all(isinstance(name, str) for name in names)
        self.inputs: list[str] = names if are_words else []

    def like_y(self, array: NDArray[Any]) -> Any:
        if self.index is None:
            return array
        if array.ndim == 1:
            return sys.modules["pandas"].Series(array, self.index, name=self.name)
        return sys.modules["pandas"].DataFrame(array, self.index, self.columns)

    def by_time(self, array: NDArray[Any]) -> Any:
        """A table with a row for each reading gets y's index."""
        if self.index is None or array.ndim != 2:
            return array
        return sys.modules["pandas"].DataFrame(array, self.index)

    def named(self, table: NDArray[Any], names: Sequence[str]) -> Any:
        """A table's columns by their names: a DataFrame, or for arrays a dict."""
        if self.index is None:
            return dict(zip(names, table.T, strict=True))
        return sys.modules["pandas"].DataFrame(table, self.index, list(names))
