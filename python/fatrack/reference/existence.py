"""One track's probability of existence, by listing what may have happened in a scan."""

import numpy as np

_PRIOR_SCANS = 4
_COUNT_MEMORY = 0.98


def step_existence(
    presence: tuple[float, float, float, float],
    rates: tuple[float, float, float, float],
    ratio: float,
    covered: float = 0.0,
) -> tuple[float, float, float, float]:
    """`presence` is existence, visibility, and the counts of hits and misses. `rates` is the
    scene's survival, detection, hiding and returning probabilities. `ratio` sums the detections'
    likelihoods over the background, and `covered` is the chance that another echo hid this one.
    """
    r, visible, hits, misses = presence
    survival, detection, hiding, returning = rates
    r *= survival
    visible = visible * (1 - hiding) + (1 - visible) * returning
    Pd = min((hits + _PRIOR_SCANS * detection) / (hits + misses + _PRIOR_SCANS), 0.9999)
    weight = r * visible * Pd * ratio / (1 - r * visible * Pd)
    detected = weight / (1 + weight)
    in_view = visible * (1 - covered)
    unseen = np.array([1 - r, r * (1 - in_view), r * in_view * (1 - Pd)])
    _, hidden, missed = (1 - detected) * unseen / unseen.sum()
    r = detected + hidden + missed
    return (
        r,
        (detected + missed) / r,
        _COUNT_MEMORY * hits + detected / r,
        _COUNT_MEMORY * misses + missed / r,
    )
