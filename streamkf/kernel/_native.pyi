import enum
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

STATUSES: tuple[str, ...]
OUTPUTS: tuple[str, ...]
PUBLIC_OUTPUTS: int
VAGUE: float
LARGEST_TIME: float
LARGEST_FIXED_SIZE: int

def instruction_sets() -> list[str]: ...

class Family(enum.Enum):
    COMPONENTS = 0
    MATRICES = 1
    MIXTURE = 2

class Shape(enum.Enum):
    LEVEL = 0
    TREND = 1
    SEASONAL = 2
    REGRESSION = 3

class Block:
    def __init__(
        self,
        shape: Shape,
        start: int,
        size: int,
        decay_per_step: float,
        decay_per_second: float,
        period: float,
        ceiling: float,
        has_prior: bool,
    ) -> None: ...

class Candidate:
    def __init__(self, states: int, ratio: float) -> None: ...

class Program:
    def __init__(
        self,
        *,
        family: Family,
        states: int,
        learns_noise: bool = False,
        restartable: bool = False,
        noise_discount: float = 1.0,
        vague_variance: float,
        warmup: float,
        belief: Sequence[float],
        design: Sequence[float] = (),
        obs_var: Sequence[float],
        jump: Sequence[float] = (),
        transition: Sequence[float] = (),
        state_factor: Sequence[float] = (),
        blocks: Sequence[Block] = (),
        candidates: Sequence[Candidate] = (),
    ) -> None: ...

class Estimate:
    def __init__(self, outputs: Sequence[float], status: int, /) -> None: ...
    @property
    def mean(self) -> float: ...
    @property
    def sd(self) -> float: ...
    @property
    def rate(self) -> float: ...
    @property
    def forecast(self) -> float: ...
    @property
    def forecast_sd(self) -> float: ...
    @property
    def lower(self) -> float: ...
    @property
    def upper(self) -> float: ...
    @property
    def noise(self) -> float: ...
    @property
    def dof(self) -> float: ...
    @property
    def status(self) -> str: ...

class Rows:
    def __init__(self, program: Program, robust: bool, instruction_set: str = "") -> None: ...
    def __len__(self) -> int: ...
    @property
    def row_size(self) -> int: ...
    @property
    def states(self) -> int: ...
    def grow(self, count: int, /) -> None: ...
    def update_one(self, value: float | None, time: float | None) -> Estimate: ...
    def run(
        self,
        ids: NDArray[np.int64],
        values: NDArray[np.float64] | None,
        times: NDArray[np.float64] | None,
        arrived: NDArray[np.bool_] | None,
        regressors: NDArray[np.float64] | None,
        outputs: NDArray[np.float64],
        statuses: NDArray[np.uint8],
    ) -> None: ...
    def row(self, id: int, /) -> list[float]: ...
    def dump(self) -> bytes: ...
    def restore(self, saved: NDArray[np.float64], /) -> None: ...
