import numpy as np
import pytest
import scipy.io
from support import noise

import fatrack


def profiles(iq):
    return fatrack.Profiles(iq, np.arange(len(iq)) / 10, 5 + 0.1 * np.arange(iq.shape[1]))


@pytest.mark.parametrize(("rate", "bins"), [(1e-2, 100), (1e-3, 100), (1e-3, 20), (1e-4, 200)])
def test_the_false_alarm_rate_is_as_stated(rate, bins):
    scans = round(200 / rate / bins)
    random = np.random.default_rng(0)
    iq = 7 * noise(random, scans, bins) + 30 * noise(random, bins)
    assert len(fatrack.detect(profiles(iq), rate)) == pytest.approx(
        rate * scans * (bins - 2), rel=0.2
    )


@pytest.mark.parametrize("ramp", [0, 2.0, np.pi])
def test_a_target_that_moves_between_bins(ramp):
    random, bins = np.random.default_rng(0), np.arange(80)
    place = np.linspace(10.2, 69.7, 600)[:, None]
    phase = 0.9 * np.arange(600)
    echo = np.exp(-((bins - place) ** 2) / 3 + 1j * (ramp * bins + phase[:, None]))
    wall = 5 * np.exp(-((bins - 40) ** 2) / 3)
    found = fatrack.detect(profiles(echo + wall + 0.005 * noise(random, 600, 80)), 1e-7)
    np.testing.assert_array_equal(found.time, np.arange(600) / 10)
    np.testing.assert_allclose(found.position, 5 + 0.1 * place[:, 0], atol=0.01)
    np.testing.assert_allclose(np.angle(found.feature[1:] / found.feature[:-1]), 0.9, atol=0.05)
    np.testing.assert_allclose(np.abs(found.feature), 1, atol=0.05)


def test_profiles_from_each_format(tmp_path):
    iq = noise(np.random.default_rng(0), 30, 20)
    expected = profiles(iq)
    np.savez(tmp_path / "a.npz", iq=iq, time=expected.time, range=expected.range)
    scipy.io.savemat(
        tmp_path / "b.mat", {"data": iq.T, "t": expected.time, "ranges": expected.range}
    )
    np.save(tmp_path / "c.npy", iq)
    for name, axes in (
        ("a.npz", {}),
        ("b.mat", {}),
        ("c.npy", {"scan_period": 0.1, "bin_size": 0.1, "first_range": 5}),
    ):
        found = fatrack.read_profiles(tmp_path / name, **axes)
        for field in ("iq", "time", "range"):
            np.testing.assert_allclose(getattr(found, field), getattr(expected, field))
    with pytest.raises(fatrack.InputError, match="--scan-period"):
        fatrack.read_profiles(tmp_path / "c.npy")
    with pytest.raises(fatrack.InputError, match="fatrack detect"):
        fatrack.read_detections(tmp_path / "a.npz")
