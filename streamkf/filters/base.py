"""What Filter and Bank share."""

from collections.abc import Callable
from typing import ClassVar, Self

from streamkf.filters import saving
from streamkf.filters.core import FilterCore
from streamkf.models.base import Model


class FilterBase:
    """The base of Filter and Bank: a model's filters, which can be saved."""

    _kind: ClassVar[str]

    def __init__(self, model: Model | str | None = None, *, robust: bool | None = None) -> None:
        """Run `model`, or the self-tuning default.

        A robust filter holds back outliers, follows lasting steps at once and allows for rounding.
        Unless told, the default model is robust and any other gives the textbook's results.
        """
        self._adopt(FilterCore(model, robust))

    def _adopt(self, core: FilterCore) -> None:
        self._core = core

    @property
    def model(self) -> Model:
        return self._core.model

    def to_bytes(self) -> bytes:
        """The model and all that it has learnt, in a versioned format."""
        return saving.save(self._core, self._kind)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Open what `to_bytes` gave. It goes on bit for bit as the original would."""
        loaded = cls.__new__(cls)
        loaded._adopt(saving.load(data, cls._kind))
        return loaded

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model!r}, robust={self._core.robust})"
