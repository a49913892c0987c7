"""Finding a laser's period in the times of its photons."""

import numpy as np

from countfree_emulator.common.array_types import Floats

_SPECTRUM_BINS, _SPECTRUM_BIN_S = 1 << 23, 0.5e-9
_WINDOW_S = _SPECTRUM_BINS * _SPECTRUM_BIN_S / 2
_HZ_A_BIN = 1 / (_SPECTRUM_BINS * _SPECTRUM_BIN_S)
_MOST_PAIRS = 1 << 24
_MOST_PHOTONS_A_TRIAL = 20_000
# A stated period is a round figure, or that of another day.
_NEAR = 0.01


def find_period_s(
    times_s: Floats, *, near_s: float | None = None, longer_than_s: float = 0.0
) -> float | None:
    """The period with which these sorted times repeat, or None if they show none.

    With `near_s`, only periods within 1 % of it are searched, and it stays if none is clearly better.
    """
    times = times_s - times_s[0]
    span_s = min(float(times[-1]), _WINDOW_S)
    if not span_s > 0:
        return None
    least_hz, most_hz = 20 / span_s, 1 / max(longer_than_s, 2 * _SPECTRUM_BIN_S)
    if near_s:
        least_hz, most_hz = (1 - _NEAR) / near_s - _HZ_A_BIN, (1 + _NEAR) / near_s + _HZ_A_BIN
    band = slice(int(least_hz / _HZ_A_BIN), int(most_hz / _HZ_A_BIN) + 1)
    line = _lowest_line(_power(times[times <= span_s])[band], 40, 25)
    if line is None:
        line = _lowest_line(_power_of_pairs(times, span_s)[band], 7.5, 6.5)
    if line is None:
        return None
    rate_hz = _followed(times, (band.start + line) * _HZ_A_BIN, span_s)
    if near_s and _sharpness(times, 1 / near_s) > 0.98 * _sharpness(times, rate_hz):
        return near_s
    return 1 / rate_hz


def _power(times: Floats) -> Floats:
    """The spectrum of one window, in units of its noise."""
    counts = np.bincount((times / _SPECTRUM_BIN_S).astype(int))
    return np.asarray(np.abs(np.fft.rfft(counts, _SPECTRUM_BINS)) ** 2 / len(times))


def _power_of_pairs(times: Floats, span_s: float) -> Floats:
    """The spectra of all windows of a slow recording together, from the gaps between pairs of photons."""
    lags, pairs = [], 0
    for apart in range(1, len(times)):
        gaps = times[apart:] - times[:-apart]
        lags.append(gaps[gaps < span_s])
        pairs += len(lags[-1])
        if not len(lags[-1]) or pairs > _MOST_PAIRS:
            break
    gaps = np.concatenate(lags)
    weights = 1 - gaps / span_s
    spectrum = np.fft.rfft(
        np.bincount(np.rint(gaps / _SPECTRUM_BIN_S).astype(int), weights, 1), _SPECTRUM_BINS
    )
    power = spectrum.real / np.sqrt(max(np.sum(weights**2), 1) / 2)
    # Bunches of photons lift whole stretches of the spectrum, and a line must stand out from its own.
    stretches = power[:-1].reshape(-1, 256)
    return np.asarray((stretches - np.median(stretches, axis=1, keepdims=True)).ravel())


def _lowest_line(power: Floats, least_peak: float, least_line: float) -> int | None:
    """A narrow pulse has harmonics as strong as its fundamental, which is the lowest of them."""
    if not len(power) or power.max() < least_peak:
        return None
    return int(np.argmax(power > max(power.max() / 4, least_line)))


def _followed(times: Floats, rate_hz: float, span_s: float) -> float:
    """Keep the line's phase over ever longer spans. Until one holds all photons, their powers add."""
    while True:
        sample = times[: max(np.searchsorted(times, span_s), _MOST_PHOTONS_A_TRIAL)]
        sample = sample[:: len(sample) // (_MOST_PHOTONS_A_TRIAL + 1) + 1]
        starts = np.flatnonzero(np.diff(sample // (span_s * 1.000001), prepend=-1))
        for reach in 1.5, 0.1:
            trials = rate_hz + np.linspace(-reach, reach, 31) / span_s
            phasors = np.add.reduceat(np.exp(2j * np.pi * np.outer(trials, sample)), starts, axis=1)
            rate_hz = trials[np.sum(np.abs(phasors) ** 2, axis=1).argmax()]
        if span_s >= times[-1]:
            break
        span_s = min(4 * span_s, times[-1])
    # The first harmonic leaves a drift of some of the period; sharpening the pulse takes out the rest.
    for reach in 0.05, 0.003:
        trials = rate_hz + np.linspace(-reach, reach, 41) / span_s
        rate_hz = trials[np.argmax([_sharpness(times, rate) for rate in trials])]
    return float(rate_hz)


def _sharpness(times: Floats, rate_hz: float) -> float:
    counts = np.bincount(
        (times[:: len(times) // 500_000 + 1] * rate_hz % 1 * 2048).astype(int), minlength=2048
    )
    return float(np.var(counts))
