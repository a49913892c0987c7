import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from countfree import Calibration, Pulse, Scene, SensorConfig, perceived_transient, simulate, true_transient
from countfree.decoding.background import passive_flux
from countfree.decoding.fit.forward import edge_cdf, flux_from_detections, markov_laws
from countfree.decoding.fit.model import ORDER
from countfree.decoding.fit.synthesis import pulse_place, synthesise
from countfree.decoding.fit.tables import model_of, scratch_for
from countfree.decoding.instrument import Instrument
from support.dense_chains import binner_law, detection_law

modes = pytest.mark.parametrize("mode", ["free-running", "synchronous"])


def sensor(ticks, dead_ticks, **more):
    return SensorConfig(ticks * 1e-9, ticks, 2, dead_ticks * 1e-9, **more)


@modes
@given(st.integers(2, 60), st.integers(0, 200), st.floats(-3, 0.3), st.integers(0, 2**32))
def test_the_recurrence_equals_the_papers_dense_chain(mode, ticks, dead_ticks, log_flux, seed):
    flux = np.random.default_rng(seed).exponential(10**log_flux, ticks)
    perceived = perceived_transient(sensor(ticks, dead_ticks, mode=mode), flux)
    expected = detection_law(flux, dead_ticks, mode == "synchronous")
    np.testing.assert_allclose(perceived / perceived.sum(), expected, atol=1e-9)


@pytest.mark.parametrize("background", [2, 300])
@pytest.mark.parametrize("dead_time_s", [75e-9, 230e-9])
def test_it_satisfies_its_equation_even_where_it_rings(background, dead_time_s):
    config = SensorConfig(dead_time_s=dead_time_s, cycles=10**9)
    flux = true_transient(config, Calibration(Pulse.gaussian(2.5e-9)), 5.25, 3, background)
    perceived = perceived_transient(config, flux)
    blind = sum(np.roll(perceived, back) for back in range(1, config.dead_ticks + 1))
    np.testing.assert_allclose(perceived, -np.expm1(-flux) * (1 - blind), atol=1e-11)
    np.testing.assert_allclose(flux_from_detections(config, perceived), flux, rtol=1e-6)


def test_the_running_product_equals_the_dense_binner_chain():
    config = SensorConfig()
    perceived = perceived_transient(config, true_transient(config, Calibration(), 9.75, 1, 2))
    expected = [binner_law(perceived, j / 8) for j in range(1, 8)]
    np.testing.assert_allclose(markov_laws(perceived, 8), expected, atol=1e-9)


@modes
@pytest.mark.parametrize("dead_time_s", [0, 75e-9, 230e-9])
def test_the_passive_estimate_returns_the_background(mode, dead_time_s):
    config = SensorConfig(mode=mode, dead_time_s=dead_time_s, cycles=1, laser_off_cycles=200_000)
    for background in 0.02, 2.0:
        counts = simulate(Scene.flat(1, 5, background, 4), config).laser_off_detections
        assert passive_flux(config, counts.mean(), 200_000) == pytest.approx(background, rel=0.03)


@modes
@pytest.mark.parametrize("delay_ticks", [0.1, 89.66, 255.8])
def test_the_fast_decoders_tables_and_slopes_are_the_forward_models(mode, delay_ticks):
    config, calibration, boundaries = (
        SensorConfig(mode=mode),
        Calibration(Pulse.gaussian(1e-9)),
        np.linspace(0.3, 255.6, 31),
    )

    def exact(delay, log_signal, log_background):
        flux = true_transient(
            config, calibration, delay / 256 * config.range_m, np.exp(log_signal), np.exp(log_background)
        )
        perceived = perceived_transient(config, flux)
        return np.append(
            np.interp(boundaries, np.arange(257), edge_cdf(perceived)) - np.arange(1, 32) / 32,
            np.log(perceived.sum()),
        )

    model, point = model_of(Instrument(config, calibration.pulse)), np.array([delay_ticks, 0.05, 0.6])
    with scratch_for(model) as scratch:
        synthesise(model, scratch, boundaries, pulse_place(model, delay_ticks, 0), *point[1:])
    np.testing.assert_allclose(scratch.rows[ORDER:, 0], exact(*point), atol=2e-3)
    for column, axis in (1, 1), (2, 2), (3, 0):
        nudge = 0.05 * np.eye(3)[axis]
        np.testing.assert_allclose(
            scratch.rows[ORDER:, column], (exact(*point + nudge) - exact(*point - nudge)) / 0.1, atol=0.02
        )
