"""A handful of photons a pixel: alone, with the neighbours' evidence, and in macro-pixels."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from scipy.signal import convolve2d

import countfree
from countfree import ConfigError, Reason, Scene, SensorConfig, decode, simulate
from support import trial

SPARSE = {"rule": "paced", "dead_time_s": 0, "laser_off_cycles": 0}
CYCLES = SensorConfig().cycles


@pytest.mark.parametrize(
    ("photons", "share", "least_valid"),
    [(5, 0.9, 0.5), (10, 0.9, 0.85), (20, 0.5, 0.8), (70, 0.5, 0.98), (200, 0.3, 0.98)],
)
def test_few_photons_give_a_distance_with_an_honest_sigma(photons, share, least_valid):
    errors, result = trial(photons * share / CYCLES, photons * (1 - share) / CYCLES, **SPARSE)
    assert result.valid.mean() > least_valid
    assert np.mean(np.abs(errors) < 2 * result.sigma_m[result.valid]) > 0.9
    assert np.mean(np.abs(errors) < 0.1) > 0.98
    signal, background = (
        np.median(flux[result.valid]) * CYCLES for flux in (result.signal, result.background)
    )
    assert (signal, background) == pytest.approx((photons * share, photons * (1 - share)), abs=0.2 * photons)


@pytest.mark.parametrize("photons", [3, 10, 20, 70, 200])
def test_few_photons_of_background_give_none(photons):
    result = decode(simulate(Scene.flat(5, 0, photons / CYCLES, 4000), SensorConfig(**SPARSE), seed=31))
    assert result.valid.mean() <= 0.01
    assert set(np.unique(result.reason)) >= {Reason.NO_RETURN}


def test_neighbours_show_a_surface_that_no_pixel_does_and_leave_the_sky_empty():
    row, col = np.mgrid[:48, :48]
    sky, distance_m = row + col < 40, np.where(col > 28, 4.0, 7.0) + 0.002 * row
    capture = simulate(
        Scene(distance_m, np.where(sky, 0, 3 / CYCLES), 4 / CYCLES), SensorConfig(**SPARSE), seed=32
    )
    alone, pooled = decode(capture, spatial_filter="none"), decode(capture)
    assert pooled.valid[0, ~sky].mean() > max(0.62, alone.valid[0, ~sky].mean() + 0.25)
    assert pooled.valid[0, sky].mean() < 0.015
    seen = pooled.valid[0] & ~sky
    errors = np.abs(pooled.distance_m[0] - distance_m)
    assert np.mean(errors[seen] < 2 * pooled.sigma_m[0, seen]) > 0.9
    assert np.mean(errors[seen & (np.abs(col - 28.5) < 2)] < 0.1) > 0.93


def cell_array(path, counts, seed=33):
    random, cells = np.random.default_rng(seed), np.empty(counts.shape, object)
    for place, count in np.ndenumerate(counts):
        lit = random.random(count) < 0.6
        cells[place] = np.where(
            lit, random.normal(3586, 13, count), random.uniform(2000, 6000, count)
        ).astype(int)
    scipy.io.savemat(path, {"delays": cells})
    return path


@pytest.mark.parametrize("pool", [2, 3, 5])
def test_a_pooled_bank_takes_every_photon_of_its_neighbourhood(cli, pool):
    counts = np.random.default_rng(34).poisson(9, (9, 12))
    cli(f"replay --resolution 8ps --gate 16ns 48ns --pool {pool} -o c.h5", cell_array("s.mat", counts))
    capture = countfree.load_capture("c.h5")
    np.testing.assert_array_equal(capture.detections[0], convolve2d(counts, np.ones((pool, pool)), "same"))
    assert np.mean(np.abs(decode(capture).distance_m - 4.3) < 0.05) > 0.95


def test_a_cell_array_is_paced_unless_told_otherwise_and_finds_its_own_gate(cli):
    cell_array("s.mat", np.full((24, 24), 10))
    for flags, rule in ("", "paced"), ("--rule gap", "gap"), ("--photons 10", "gap"), ("--stages 4", "gap"):
        assert "that is its gate" in cli(f"replay s.mat --resolution 8ps {flags} -o {rule}.h5").err
        assert countfree.load_capture(f"{rule}.h5").config.rule == rule
    whole = countfree.load_capture("gap.h5")
    one = replace(whole, boundaries=whole.boundaries[:, :1, :1], detections=whole.detections[:, :1, :1])
    assert decode(one, "paper").valid.all()
    assert np.mean(np.abs(decode(countfree.load_capture("paced.h5")).distance_m - 4.3) < 0.1) > 0.9


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"pool": 0}, "pool"), ({"pool": 99}, "pool"), ({"photons_per_frame": 50}, "use pool")],
)
def test_a_scan_refuses_what_cannot_apply(tmp_path, options, cause):
    path = cell_array(tmp_path / "s.mat", np.full((2, 2), 9))
    with pytest.raises(ConfigError, match=cause):
        countfree.replay(countfree.open_recording(path, resolution_s=8e-12, gate_s=(0, 1e-7)), **options)
