# The compiled core. `_core_avx2` is the same code built for newer processors.
from collections.abc import Mapping, Sequence
from typing import NotRequired, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

_Real: TypeAlias = NDArray[np.float64]
_Complex: TypeAlias = NDArray[np.complex128]
_Int: TypeAlias = NDArray[np.int64]
_Bool: TypeAlias = NDArray[np.bool_]
_Maps: TypeAlias = NDArray[np.float32]

class _Table(TypedDict):
    ids: list[int]
    starts: Sequence[int]  # each track's first row, and the end of the last
    time: _Real
    mean: _Real
    covariance: _Real
    detection: _Int
    feature: _Complex
    sample: _Complex
    feature_used: _Bool
    existence: _Real
    doppler: _Real
    range: _Real
    mixture: _Real
    sensor: _Int
    site: _Real
    attribute: NotRequired[_Real]  # which an earlier release's pickle lacks
    extent: NotRequired[_Real]
    returns: NotRequired[_Real]
    members: NotRequired[_Int]

class _Window(TypedDict):
    ids: _Int
    start: float
    end: float
    is_cut: bool
    samples: _Complex
    trust: _Real
    fitted: _Complex

class _Status(TypedDict):
    scans: int
    rows: int
    open_from: float
    ids_given: int
    samples: float
    coherence: float
    log_likelihood: float
    clutter_density: float

def has_avx2() -> bool: ...
def solve(
    samples: _Complex,
    gamma: float | _Real,
    lam: float | _Real,
    prior: _Complex | None,
    zeta: float,
    use_admm: bool,
    tol: float,
    max_iterations: int,
    rho: float,
    threads: int,
    /,
) -> list[tuple[_Complex, _Complex, _Complex, _Real, _Complex, float, float, int, bool]]: ...
def fit_lines(
    samples: _Complex,
    trust: _Real | None,
    horizon: int,
    false_alarm: float,
    extra_false_alarm: float,
    max_lines: int,
    patience: int,
    steps: int,
    drift: bool,
    threads: int,
    /,
) -> tuple[_Complex, _Complex, _Real, _Real, _Real, _Complex, _Real]: ...
def unwrap_phase(
    time: _Real, samples: _Complex, scatter: float, wander: float, /
) -> tuple[float, _Real, _Int]: ...
def toeplitz_adjoint(matrix: _Complex, /) -> _Complex: ...
def soft_threshold(values: _Complex, threshold: float, /) -> _Complex: ...
def from_two_lanes(words: NDArray[np.int16], is_q_first: bool, /) -> NDArray[np.float32]: ...
def project_psd(matrix: _Complex, /) -> _Complex: ...
def bound_polynomial(coefficients: _Complex, /) -> float: ...
def assign_nearest(log_likelihoods: _Real, B: float, eta: float, /) -> _Int: ...
def marginalise(weights: _Real, /) -> _Real: ...
def step_imm(
    motion: Mapping[str, object],
    sensor: Mapping[str, object],
    state: _Real,
    seconds: float,
    position: _Real,
    probabilities: _Real,
    /,
) -> _Real: ...
def step_existence(
    presence: _Real, rates: _Real, ratio: float, covered: float, /
) -> tuple[float, float, float, float]: ...
def map_clutter(
    motion: Mapping[str, object], sensor: Mapping[str, object], starts: _Int, position: _Real, /
) -> _Real: ...
def score_paths(
    motion: Mapping[str, object],
    sensor: Mapping[str, object],
    starts: _Int,
    time: _Real,
    position: _Real,
    period: float,
    speed: float,
    tail_share: float,
    /,
) -> tuple[_Real, _Real]: ...
def motion_matrices(
    motion: Mapping[str, object], seconds: float, period: float, /
) -> tuple[_Real, _Real]: ...
def smooth(
    motion: Mapping[str, object], period: float, time: _Real, states: _Real, /
) -> tuple[_Real, _Real]: ...
def read_rows(
    body: memoryview,
    kinds: str,
    separator: str,
    decimal: str,
    blanks: tuple[str, ...],
    threads: int,
    /,
) -> tuple[list[_Real | _Int | _Complex | list[str | float] | None], NDArray[np.bool_], str]: ...
def local_maxima(power: _Maps, candidates: _Bool, guard: int, /) -> _Int: ...
def reference_medians(power: _Maps, cells: _Int, offsets: _Int, /) -> _Real: ...
def follow_paths(
    ratios: _Maps, count: int, odds: _Maps | None, cell: int, reach: int, birth: float, /
) -> tuple[_Maps, _Maps, _Maps]: ...

class Engine:
    def __init__(self, options: Mapping[str, object], /) -> None: ...
    def set_known_tracks(self, mean: _Real, covariance: _Real, /) -> None: ...
    def add_scans(self, scans: tuple[object, ...], pace: float, /) -> None: ...
    def samples(self, sensor: int, /) -> _Window: ...
    def set_forecasts(
        self, sensor: int, fitted: _Complex, mean: _Complex, variance: _Real, /
    ) -> None: ...
    def offsets(self) -> list[tuple[int, str, float, float, bool]]: ...
    def begin_refilter(self) -> None: ...
    def finish_refilter(self) -> int: ...
    def improve(self, end: int) -> bool: ...
    def moves(self) -> list[tuple[str, float, float]]: ...
    def finalise(self, end: int, keep: int, /) -> None: ...
    def finish(self) -> None: ...
    def take(self) -> _Table: ...
    def newest(self, tentative: bool) -> _Table: ...
    def status(self) -> _Status: ...
    def save(self) -> dict[str, _Real]: ...
    def load(self, columns: Mapping[str, _Real], /) -> None: ...
