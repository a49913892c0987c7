"""The emulated markov bank against the paper's theory.

The theory takes stamps to be independent. Under dead time each depends on the last, so the laws
are tested exactly on thinned detections, and to a stated distance on all of them.
"""

import numpy as np
import pytest
from scipy import stats

from countfree import Calibration, Pulse, Scene, SensorConfig, simulate, true_transient
from countfree_emulator.emulator import emulate
from countfree_emulator.light.sampling import PhotonSource
from countfree_emulator.photons import Photons
from support.dense_chains import binner_law, detection_law

RUNS = 2000
CALIBRATION = Calibration(Pulse.gaussian(5e-9))
conditions = pytest.mark.parametrize(
    ("bins", "dead_time_s", "background"), [(8, 75e-9, 1.0), (5, 0, 0.2), (8, 25e-9, 0.2)]
)


def sensor(bins, dead_time_s, cycles):
    return SensorConfig(
        ticks=64, bins=bins, dead_time_s=dead_time_s, cycles=cycles, rule="markov", laser_off_cycles=0
    )


def right_and_wrong_laws(config, background):
    """The paper's laws; and those of a return one tick on, of no pile-up or more, and too narrow."""
    light = true_transient(config, CALIBRATION, 5.25, 0.5, background)

    def laws(flux, dead_ticks=config.dead_ticks):
        return [binner_law(detection_law(flux, dead_ticks), j / config.bins) for j in range(1, config.bins)]

    too_narrow = [law**2 / np.sum(law**2) for law in laws(light)]
    return laws(light), [laws(np.roll(light, 1)), laws(light, 0 if config.dead_ticks else 48), too_narrow]


def kolmogorov_distance(boundaries, laws):
    return max(
        np.abs(np.cumsum(np.bincount(values, minlength=len(law))) / len(values) - np.cumsum(law)).max()
        for values, law in zip(boundaries.T, laws, strict=True)
    )


def p_value(boundaries, laws):
    """Of the worst binner, corrected for their number. The runs are independent."""
    return stats.kstwo.sf(kolmogorov_distance(boundaries, laws), len(boundaries)) * len(laws)


@conditions
def test_on_independent_detections_the_laws_hold_and_wrong_ones_fail(bins, dead_time_s, background):
    config, runs = sensor(bins, dead_time_s, 30_000), []
    scene = Scene.flat(5.25, 0.5, background, RUNS)
    for photons in PhotonSource(config, CALIBRATION, seed=31).photons(scene, 0, 0, blind_too=False):
        # Every fifth, and a fixed number of them, or the frame's end would favour late last ones.
        kept = (photons.offsets[:-1, None] + 5 * np.arange(2500)).ravel()
        thinned = Photons(np.arange(photons.pixels + 1) * 2500, photons.cycle[kept], photons.tick[kept])
        runs.append(emulate(config, thinned).boundaries)
    right, wrong = right_and_wrong_laws(config, background)
    assert p_value(np.concatenate(runs), right) > 0.01
    assert max(p_value(np.concatenate(runs), laws) for laws in wrong) < 1e-4


@conditions
def test_on_all_detections_the_laws_are_near_and_wrong_ones_are_not(bins, dead_time_s, background):
    config = sensor(bins, dead_time_s, 6000)
    boundaries = simulate(Scene.flat(5.25, 0.5, background, RUNS), config, CALIBRATION, seed=31).boundaries[
        0, 0
    ]
    right, wrong = right_and_wrong_laws(config, background)
    assert (
        kolmogorov_distance(boundaries, right)
        < 0.06
        < min(kolmogorov_distance(boundaries, laws) for laws in wrong)
    )
