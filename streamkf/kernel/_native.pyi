import enum
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]
_Numbers: TypeAlias = Sequence[float] | _Array
_Layout: TypeAlias = list[tuple[str, int]]

STATUSES: tuple[str, ...]
OUTPUTS: tuple[str, ...]
PUBLIC_OUTPUTS: int
GUESSES: dict[str, int]
VAGUE: float
CLOCK_LAYOUT: _Layout
TAPE_DESIGN: int
BATCH_LAYOUT: _Layout
REWINDS: int
LEAPS: int
LARGEST_TIME: float
LARGEST_FIXED_SIZE: int
WILD_SCORE: float
LASTING_RUN: float

def instruction_sets() -> list[str]: ...
def factorise(covs: _Array, selections: _Array | None, factors: _Array) -> tuple[Flaw, int]: ...
def install_fast_update(filter: type, /) -> None: ...
def new_clock() -> bytes: ...
def elapse(
    clock: _Array, time: float, arrived: bool, value: float, peek: bool
) -> tuple[int, float, float, float]: ...
def compress(belief: _Array, states: int, first: _Array, second: _Array) -> None: ...
def condition(
    belief: _Array,
    states: int,
    signal: _Array,
    noise: _Array,
    expected: _Array,
    errors: _Array,
    outputs: _Array,
) -> float: ...
def resample(weights: _Array, offset: float, chosen: NDArray[np.int64]) -> None: ...
def describe_draws(
    draws: _Array, y: float, tail: float, /
) -> tuple[float, float, float, float, float]: ...
def student_score(t: float, dof: float, /) -> float: ...
def student_quantile(dof: float, /) -> float: ...

class Flaw(enum.Enum):
    NONE = 0
    ASYMMETRIC = 1
    INDEFINITE = 2

class Depth(enum.Enum):
    NONE = 0
    STATES = 1
    LINKS = 2
    SHOCKS = 3

class Family(enum.Enum):
    COMPONENTS = 0
    MATRICES = 1
    MIXTURE = 2
    SPLINE = 3
    WINDOW = 4
    GENERALISED = 5

class Law(enum.Enum):
    POISSON = 0
    BINOMIAL = 1
    GAMMA = 2
    BETA = 3
    NEGATIVE_BINOMIAL = 4
    MULTINOMIAL = 5
    POWER_POISSON = 6
    POWER_EXPONENTIAL = 7

def unlink(law: Law, size: float, trials: _Array, links: _Array, results: _Array, /) -> None: ...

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
        adaptive: bool,
        lagged: bool,
    ) -> None: ...

class Candidate:
    def __init__(
        self,
        states: int,
        ratio: float,
        fading: float = 0.0,
        daily: bool = False,
        first_weight: float = 0.0,
    ) -> None: ...

class ModelData:
    def __init__(
        self,
        *,
        family: Family,
        states: int,
        series: int = 1,
        learns_noise: bool = False,
        restartable: bool = False,
        noise_discount: float = 1.0,
        vague_variance: float,
        warmup: float,
        belief: _Numbers = (),
        design: _Numbers = (),
        obs_var: _Numbers,
        jump: _Numbers = (),
        transition: _Numbers = (),
        state_factor: _Numbers = (),
        blocks: Sequence[Block] = (),
        candidates: Sequence[Candidate] = (),
        member_names: Sequence[str] = (),
        noiseless: bool = False,
        diffuse_units: _Numbers = (),
        length: int = 0,
        obs_factor: _Numbers = (),
        collapse_basis: _Numbers = (),
        collapse_design: _Numbers = (),
        collapse_constant: float = 0.0,
        inputs: Sequence[int] = (),
        window: int = 0,
        law: Law = ...,
        law_size: float = 0.0,
        given_trials: bool = False,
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
    def __init__(self, model: ModelData, robust: bool, instruction_set: str = "") -> None: ...
    def __len__(self) -> int: ...
    @property
    def layout(self) -> _Layout: ...
    @property
    def initial(self) -> bytes: ...
    @property
    def tape_dof(self) -> int: ...
    @property
    def states(self) -> int: ...
    @property
    def series(self) -> int: ...
    @property
    def unknowns(self) -> int: ...
    @property
    def is_quick(self) -> bool: ...
    def grow(self, count: int, /) -> None: ...
    def run(
        self,
        ids: NDArray[np.int64],
        values: _Array | None,
        times: _Array | None,
        arrived: NDArray[np.bool_] | None,
        regressors: _Array | None,
        outputs: _Array,
        statuses: NDArray[np.uint8],
    ) -> None: ...
    def tape_width(self, depth: Depth, /) -> int: ...
    def trace(
        self,
        id: int,
        values: _Array,
        times: _Array | None,
        arrived: NDArray[np.bool_] | None,
        regressors: _Array | None,
        noise_ratios: _Array | None,
        outputs: _Array,
        statuses: NDArray[np.uint8],
        logliks: _Array | None,
        tape: _Array,
        depth: Depth,
    ) -> tuple[float, int, _Array]: ...
    def inflate(self, id: int, factor: float, surprise: float, /) -> None: ...
    def set_tail(self, tail: float, /) -> None: ...
    def allow_guesses(self, guesses: int, /) -> None: ...
    def guessed(self, id: int, /) -> tuple[bool, bool, float, float]: ...
    def snapshot(self, id: int, /) -> tuple[_Array, _Array]: ...
    def smooth_backward(
        self,
        depth: Depth,
        records: _Array,
        open: _Array,
        lag: int,
        *,
        mean: _Array | None = None,
        cov: _Array | None = None,
        signal: _Array | None = None,
        noise: _Array | None = None,
        shock_mean: _Array | None = None,
        shock_cov: _Array | None = None,
        lag_cov: _Array | None = None,
    ) -> None: ...
    def fix_point(
        self, depth: Depth, records: _Array, open: _Array, first: int, mean: _Array, cov: _Array, /
    ) -> None: ...
    def draw_errors(
        self, depth: Depth, records: _Array, open: _Array, normals: _Array, paths: _Array, /
    ) -> None: ...
    def dump(self, first: int, count: int, /) -> bytes: ...
    def restore(self, first: int, saved: bytes, /) -> None: ...
    def reset(self, id: int, /) -> None: ...

class BayesSignal(enum.Enum):
    NONE = ...
    TENDENCY = ...
    OUTLIER = ...
    CHANGE = ...
    OUTLIERS = ...

class Evidence:
    factor: float
    run: float
    def judge(
        self,
        value: float,
        time: float,
        threshold: float,
        discount: float,
        forecast: Callable[[float], tuple[float, float]],
        inflate: Callable[[float, float], None],
        /,
    ) -> BayesSignal: ...

class Finding:
    name: str
    level: float
    reference: float
    usual_spread: float
    spread: float
    value: float
    readings: float
    seconds: float
    usual_seconds: float
    usual_low: float
    usual_high: float
    rise: float
    is_gain: bool
    is_another: bool
    peers: list[int]
    def __init__(self, name: str, seconds: float) -> None: ...

class SilenceMonitor:
    LEAST_SECONDS: float
    last: float
    heard: float
    is_silent: float
    def time_out(self, now: float, /) -> Finding: ...

class StreamGroup:
    sections: dict[str, tuple[_Layout, bytes]]
    has_detector: bool
    def __init__(self, rows: Rows | None, **settings: float | Sequence[float]) -> None: ...

class Answer(enum.Enum):
    normal = ...
    fault = ...

SIGNATURE_LAYOUT: _Layout

def causes_in(signature: bytes, /) -> list[tuple[str, float, float]]: ...

class SiteSeats:
    MOST: int

class StreamState:
    row: int
    readings: int
    scheduled: float
    silence: SilenceMonitor
    is_named_counter: bool
    named_turn: float
    is_unsaved: bool
    seat: int
    foreseen: list[float]
    def __init__(self, group: StreamGroup, row: int, /) -> None: ...
    def foresee(
        self, mean: float, offset: float, interval: float, turn: float, start: float, /
    ) -> list[float]: ...
    def latest(self) -> tuple[Any, ...]: ...  # The status, time and noise, and then FIGURES.
    def assume_incident(self, trouble: int, /) -> None: ...
    def signature(self) -> bytes: ...
    def answer_open(self, answer: Answer, /) -> None: ...
    def answer_ended(self, signature: bytes, answer: Answer, /) -> None: ...
    def span(self) -> tuple[float, float]: ...  # Its first and its last time.
    def hand_over(self, now: float, /) -> None: ...
    def sit(self, site: SiteSeats, number: int, remembers: bool, /) -> None: ...
    def stand_up(self) -> None: ...
    def peer_seats(self) -> list[int]: ...
    def silent_at(self) -> float: ...
    def after_sleep(self, due: float, listening_since: float, day_offset: float, /) -> float: ...
    def expires_at(self) -> float: ...
    def move_clock(self, seconds: float, /) -> None: ...
    def show(self, row: _Array, /) -> None: ...
    def dump(self, section: str, /) -> bytes: ...
    def restore(self, section: str, saved: bytes, /) -> None: ...

class Blank(enum.Enum):
    VALUE = ...
    FIELD = ...
    IGNORED = ...
    TIME = ...
    TRUSTED_TIME = ...
    STREAM = ...
    LABEL = ...

_Senders: TypeAlias = dict[bytes, tuple[str, ...]]

class FormReader:
    def add(
        self, blanks: Sequence[tuple[bytes, Blank]], end: bytes, senders: _Senders, /
    ) -> None: ...
    def find(
        self, payload: bytes, topic: str, arrival: float | None
    ) -> tuple[_Senders, bytes, bytes] | None: ...
    def read(
        self,
        payloads: list[bytes],
        topics: list[str] | str,
        arrivals: list[float | None] | float | None,
        start: int,
        names: list[str],
        units: list[str],
        sizes: list[int] | None,
    ) -> tuple[int, bytes]: ...

def json_lines(
    names: list[str], units: list[str], rows: _Array, encode: Callable[[str], bytes], /
) -> bytes: ...
def csv_lines(
    names: list[str], figures: _Array, statuses: list[str], further: _Array, /
) -> bytes: ...

class SentStream:
    held_since: float
    foreseen: list[float]
    unit: str
    foresight: Any
    def release(self) -> tuple[Any, ...]: ...

class Thinner:
    def __init__(self, every: float, change: float, is_in_sd: bool, /) -> None: ...
    def sift(
        self,
        names: list[str],
        units: list[str],
        rows: _Array,
        foresights: dict[int, Any],
        sent: dict[str, SentStream],
        held: dict[str, SentStream],
        now: float,
        /,
    ) -> list[int]: ...

def merge_points(points: _Array, keys: _Array, /) -> bytes: ...
def append_points(
    names: list[str], points: _Array, buffers: dict[str, bytearray], most_bytes: int, /
) -> tuple[list[str], list[int]]: ...

_Streams: TypeAlias = Sequence[StreamState]  # A list.
_Findings: TypeAlias = list[tuple[int, Finding]]

def hear(
    streams: _Streams, values: _Array, stamps: _Array, now: float, day_offset: float, /
) -> tuple[_Findings, list[int]]: ...
def prepare(streams: _Streams, rows: _Array) -> list[int]: ...
def filter(streams: _Streams, rows: _Array) -> list[int]: ...
def conclude(
    streams: _Streams,
    rows: _Array,
    tell: Callable[[int, Finding], None],
    seat: Callable[[int], None],
) -> None: ...
