"""A static echo or a receiver's offset: the centre about which a target's I/Q turns."""

import math

import numpy as np

from fatrack._arrays import ComplexArray, RealArray, is_real

_LEAST_SAMPLES = 16
# A long series is judged on this many runs of samples, spread over it.
_RUNS, _RUN = 16, 256
# A centre that moves is fitted in this many parts, each of at least a run of samples.
_PARTS = (1, 4, 16)
# The neighbours on each side that may foretell a sample's phase.
_REACHES = (4, 16)
# The share of samples that are not the target's: an assumed prior.
_WRONG = 0.05
# In upper quartiles of distance: Gaussian noise passes this once in 5,000 samples.
_FAR_OUT = 2.5
# Of a parameter, in nats. Chosen on simulated noise, which then shows a centre in about 1% of
# series.
_PRICE = 7
_FALSE_ALARM = 0.01
# A circle this many times its samples' spread is a straight line to them.
_STRAIGHT = 1e3


def usual(rows: ComplexArray, middle: ComplexArray) -> RealArray:
    """Weights that sum to 1 in each row, without what lies far out: it would pull a fit far."""
    distance = np.abs(rows - middle[:, None])
    is_usual = distance <= _FAR_OUT * np.sort(distance)[:, 3 * rows.shape[1] // 4, None]
    return np.asarray(is_usual / is_usual.sum(axis=1, keepdims=True))


def fit_circles(rows: ComplexArray, weight: RealArray) -> ComplexArray:
    """Each row's centre, by Taubin's fit (1991), which noise does not pull on to a short arc.

    With u the samples less their mean and p = E|u|², the circle is the direction (a, b, c) in
    which ((|u|² − p) / 2√p, Re u, Im u) varies least. Its centre is −√p (b + ic) / a.
    """
    middle = (weight * rows).sum(axis=1)
    offsets = rows - middle[:, None]
    spread = np.sqrt((weight * np.abs(offsets) ** 2).sum(axis=1))
    u = offsets / (spread[:, None] + 1e-300)
    terms = np.stack([(u.real**2 + u.imag**2 - 1) / 2, u.real, u.imag], axis=1)
    a, b, c = np.linalg.eigh((terms * weight[:, None]) @ terms.mT)[1][:, :, 0].T
    bend = np.copysign(np.maximum(np.abs(a), 1 / _STRAIGHT), a)
    return np.asarray(middle - spread * (b + 1j * c) / bend)


def _medians(rows: ComplexArray) -> ComplexArray:
    return np.asarray(np.median(rows.real, axis=1) + 1j * np.median(rows.imag, axis=1))


def _circles(rows: ComplexArray) -> ComplexArray:
    """Refitted without the samples that lie far from the first circle."""
    weight = usual(rows, _medians(rows))
    radii = np.abs(rows - fit_circles(rows, weight)[:, None])
    weight = usual(radii + 0j, np.median(radii, axis=1) + 0j) * (weight > 0) + 1e-300
    return fit_circles(rows, weight / weight.sum(axis=1, keepdims=True))


def _phase_errors(echoes: ComplexArray) -> RealArray:
    """1 − cos of each phase's difference from its neighbours', at each row's best reach."""
    count = echoes.shape[1]
    unit = echoes / (np.abs(echoes) + 1e-300)
    doppler = np.angle((unit[:, 1:] * unit[:, :-1].conj()).sum(axis=1))
    unit = unit * np.exp(-1j * np.outer(doppler, np.arange(count)))
    sums, place = np.cumsum(np.pad(unit, ((0, 0), (1, 0))), axis=1), np.arange(count)
    forecasts = [
        sums[:, (place + reach + 1).clip(max=count)] - sums[:, (place - reach).clip(0)] - unit
        for reach in _REACHES
    ]
    # Where the Doppler changes quickly, it is that of the steps just before and after.
    first, before, after, last = (np.roll(unit, shift, axis=1) for shift in (2, 1, -1, -2))
    step = before * first.conj() + last * after.conj()
    forecasts.append(before * step + after * step.conj())
    errors = 1 - (unit * np.conj(forecasts)).real / (np.abs(forecasts) + 1e-300)
    best = np.median(errors, axis=2).argmin(axis=0)
    return np.asarray(errors[best, np.arange(len(echoes))].clip(0))


def _log_likelihoods(points: ComplexArray, centres: ComplexArray) -> RealArray:
    """Of each point, about each row of centres. The points' usual spread is 1.

    The radius r is Gaussian about R. The phase is von Mises about its neighbours', with the
    concentration rR/σ². A wrong sample may lie anywhere.
    """
    echoes = points - centres
    radii, errors = np.abs(echoes) + 1e-12, _phase_errors(echoes)
    radius = np.median(radii, axis=1, keepdims=True)
    squares = np.array([(radii - radius) ** 2, 2 * radii * radius * errors])
    variance = np.median(squares, axis=2, keepdims=True) / 0.455  # the median of χ² with 1 degree
    wrong = _WRONG / np.pi / (1 + np.abs(points) ** 2) ** 2
    for _ in range(2):
        variance = np.maximum(variance, 1e-12)
        # 2π I₀(κ) e^−κ is 2π / √(1 + 2πκ) at both ends, and within 27% between them.
        peak = np.sqrt((1 + 2 * np.pi * radii * radius / variance[1]) / variance[0]) / radii
        own = (1 - _WRONG) * peak * np.exp(-(squares / variance).sum(axis=0) / 2)
        own /= (2 * np.pi) ** 1.5
        share = own / (own + wrong) + 1e-300
        variance = (share * squares).sum(axis=2, keepdims=True) / share.sum(axis=1, keepdims=True)
    return np.asarray(np.log(own + wrong))


def _best_rate_gain(echoes: ComplexArray) -> RealArray:
    """How much of each row's squared steps one sinusoid in its phase explains, or one Doppler."""
    turning = (echoes[:, 1:] * echoes[:, :-1].conj()).imag
    power = np.abs(np.fft.rfft(turning, 2 * echoes.shape[1])) ** 2
    power /= (np.abs(echoes) ** 2).sum(axis=1, keepdims=True) + 1e-300
    gains = power.max(axis=1) + 1e-300
    # What noise may reach is no reason to leave the first row's centre, the origin.
    gains[0] = max(gains[0], np.median(power) / math.log(2) * math.log(power.size / _FALSE_ALARM))
    return np.asarray(gains)


def _without_noise(points: ComplexArray) -> ComplexArray:
    """By Donoho's threshold on their spectrum, whose lower quartile gives the noise."""
    count = len(points)
    power = np.abs(np.fft.fft(points * np.hanning(count))) ** 2 / (3 / 8 * count)
    noise = float(np.sort(power)[count // 4]) / math.log(4 / 3)
    spectrum = np.fft.fft(np.r_[points, points[::-1]], norm="ortho")  # so that its ends meet
    spectrum[np.abs(spectrum) ** 2 < 2 * math.log(count) * noise] = 0
    return np.fft.ifft(spectrum, norm="ortho")[:count]


def _independent(values: RealArray) -> float:
    """How many independent values these are worth, given their correlation at one step."""
    centred = values - values.mean()
    alike = max(float(centred[1:] @ centred[:-1] / (centred @ centred + 1e-300)), 0)
    return len(values) * (1 - alike) / (1 + alike)


def find_static_echo(samples: ComplexArray) -> ComplexArray:
    """At each sample, by the centre that explains the samples best for its number of parameters.

    It is zero unless the samples show a centre elsewhere, which too short an arc does not.
    """
    places, none = np.flatnonzero(np.isfinite(samples)), np.zeros(len(samples), complex)
    if len(places) < _LEAST_SAMPLES or is_real(samples):
        return none
    if len(places) > _RUNS * _RUN:
        starts = np.linspace(0, len(places) - _RUN, _RUNS).astype(int)
        places = places[np.add.outer(starts, np.arange(_RUN)).ravel()]
    # What lies far out, as after a jump of the receiver's offset, speaks for no centre.
    rows = samples[None, places]
    places = places[usual(rows, _medians(rows))[0] > 0]
    middle = complex(_medians(samples[None, places])[0])
    scale = float(np.median(np.abs(samples[places] - middle)))
    if not scale > 1e-9 * abs(middle):
        return none
    points = (samples[places] - middle) / scale

    knots = []
    for parts in (parts for parts in _PARTS if parts == 1 or parts * _RUN <= len(places)):
        own = np.arange(len(places) // parts * parts).reshape(parts, -1)
        knots += [(places[own].mean(axis=1), fit(points[own])) for fit in (_medians, _circles)]
    time, circle = knots[0][0], _circles(_without_noise(points)[None])
    line = _STRAIGHT * np.exp(1j * np.angle(circle))
    knots = [(time, np.array([-middle / scale])), (time, line), (time, circle), *knots]
    parameters = np.array([0, 1, *(2 * len(time) for time, _ in knots[2:])])

    centres = np.array([_carried_on(places, *knot) for knot in knots])
    likelihoods = _log_likelihoods(points, centres)
    scores = likelihoods.mean(axis=1) + np.log(_best_rate_gain(points - centres))
    # A fading echo's samples are not independent.
    count = max(_independent(np.abs(points - centres[scores.argmax()])), _LEAST_SAMPLES)
    best = int(np.argmax(count * scores - parameters * _PRICE))
    return none if best < 2 else middle + scale * _carried_on(np.arange(len(none)), *knots[best])


def _carried_on(places: np.ndarray, time: RealArray, centres: ComplexArray) -> ComplexArray:
    return np.asarray(np.interp(places, time, centres), complex)
