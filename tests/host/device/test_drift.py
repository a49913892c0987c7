"""Following the delay lines' drift, on counts and laps from ideal lines."""

import numpy as np
import pytest

from countfree.device.code_density import CodeDensity
from countfree.device.drift import Drift

CHANNELS, TAPS, TAP_CLOCKS = 12, 160, 1 / 125
EVERY = np.arange(CHANNELS)


def counts(numbers, photons, scale):
    shares = np.diff(np.minimum(np.arange(TAPS + 1) * TAP_CLOCKS * scale, 1))
    return numbers.multinomial(photons, shares, CHANNELS)


def heed_laps(drift, numbers, laps, scale):
    taps = np.rint(numbers.normal(laps / TAP_CLOCKS / scale, 0.75 * laps**0.5, CHANNELS))
    return drift.heed_laps(np.full(CHANNELS, 1 / TAP_CLOCKS), np.full(CHANNELS, laps), taps)


@pytest.mark.parametrize("scale", [0.95, 0.995, 1.005, 1.05])
def test_laps_show_a_jump_either_way_in_its_own_frame(scale):
    drift, numbers = Drift(), np.random.default_rng(1)
    assert not any(heed_laps(drift, numbers, 80, 1) for _ in range(200))
    assert heed_laps(drift, numbers, 80, scale)
    assert drift.scale == pytest.approx(scale, abs=1e-3)


@pytest.mark.parametrize("scale", [0.95, 1.05])
def test_so_do_counts(scale):
    numbers = np.random.default_rng(2)
    density = CodeDensity(counts(numbers, 400_000, 1))
    assert not any(density.follow(EVERY, counts(numbers, 1430, 1)) for _ in range(100))
    assert density.follow(EVERY, counts(numbers, 1430, scale))
    assert density.scale == pytest.approx(scale, abs=0.01)


def test_a_slow_drift_is_followed_in_dim_light():
    numbers = np.random.default_rng(3)
    drift, density = Drift(), CodeDensity(counts(numbers, 400_000, 1))
    for scale in np.linspace(1, 1.03, 3000):
        heed_laps(drift, numbers, 1, scale)
    assert drift.scale == pytest.approx(1.03, abs=1.5e-3)
    for _ in range(3000):
        density.follow(EVERY, counts(numbers, 5, 1.2))
    assert density.scale == pytest.approx(1.2, abs=0.02)


@pytest.mark.parametrize("photons", [300_000, 10_000_000])
def test_a_long_exposure_is_no_jump(photons):
    numbers = np.random.default_rng(4)
    density = CodeDensity(counts(numbers, 400_000, 1))
    assert not any(density.follow(EVERY, counts(numbers, photons, 1)) for _ in range(40))
