"""The detector's C++ kernels, against dense NumPy and SciPy."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter

from fatrack._native import core

LINES, BINS, REACH, BIRTH = 5, 9, 2, 1e-4
DEATH, CHANGE, CREEPING, FADING = 0.005, 0.01, 0.2, 0.1


def maps(count, seed=0):
    return np.random.default_rng(seed).exponential(2, (count, LINES + 1, BINS)).astype(np.float32)


def test_the_odds_follow_the_transition_matrix():
    share = np.r_[np.full(LINES, 0.5 / LINES), 0.5]
    doppler = np.eye(LINES + 1)
    doppler[:-1, :-1] = sum(np.roll(np.eye(LINES), k, 0) / (2 + 2 * k * k) for k in (-1, 0, 1))
    doppler = (1 - CHANGE) * doppler + CHANGE * share[:, None]
    apart = abs(np.subtract.outer(*[np.arange(BINS)] * 2))
    step = (apart == 1) / 4 + np.diag(1 - (apart == 1).sum(axis=0) / 4)
    moves = [(1 - CREEPING) * np.eye(BINS) + CREEPING * step, (1 - FADING) * step]
    layers = np.array([[1 - CHANGE, CHANGE], [CHANGE, 1 - CHANGE]])
    born = BIRTH / 2 * share[:, None] * np.ones((2, 1, BINS))
    odds, ratios = born / DEATH, maps(20)
    for ratio in ratios:
        odds = odds * ratio
        odds *= (1 - DEATH) / (1 + DEATH * (apart <= REACH) @ odds.sum(axis=(0, 1)))
        odds = np.einsum("ab,rs,amn,bsn->arm", layers, doppler, moves, odds) + born
    np.testing.assert_allclose(core.follow_paths(ratios, 20, None, 1, REACH, BIRTH)[2], odds, 1e-4)


def test_paths_are_the_same_backwards_and_in_pieces():
    def presence(ratios, count, odds=None):
        return core.follow_paths(ratios, count, odds, 1, REACH, BIRTH)[1:]

    ratios = maps(8) / 1.2
    whole = presence(ratios, 8)[0]
    assert np.ptp(whole) > 0.05
    np.testing.assert_allclose(presence(ratios[::-1].copy(), 8)[0][::-1], whole, 1e-4)
    first, odds = presence(ratios, 3)
    np.testing.assert_allclose(np.r_[first, presence(ratios[3:], 5, odds)[0]], whole, 1e-4)


@pytest.mark.parametrize("guard", [1, 3, 20])
def test_local_maxima(guard):
    power = maps(30)
    highest = maximum_filter(power, (1, 3, 2 * guard + 1), mode=("nearest", "wrap", "nearest"))
    expected = np.argwhere((power == highest) & (power > 5))
    np.testing.assert_array_equal(core.local_maxima(power, power > 5, guard), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda: core.follow_paths(maps(2), 3, None, 1, 1, BIRTH),
        lambda: core.follow_paths(maps(2), 2, maps(3), 1, 1, BIRTH),
        lambda: core.follow_paths(maps(2)[:, :1], 2, None, 1, 1, BIRTH),
        lambda: core.local_maxima(maps(2), maps(1) > 0, 1),
        lambda: core.reference_medians(maps(2), [[2, 0, 0]], np.ones((BINS, 4), int)),
        lambda: core.reference_medians(maps(2), [[0, 0, 0]], np.full((BINS, 4), 10**6)),
    ],
)
def test_what_lies_outside_the_maps_is_refused(call):
    with pytest.raises(ValueError, match=r"must|shape"):
        call()
