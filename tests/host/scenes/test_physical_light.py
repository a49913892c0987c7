import math
import warnings

import numpy as np
import pytest

import countfree
from countfree import ConfigError, Optics, Settings
from countfree_emulator.light.sunlight import irradiance_w_m2

FLASH = "--power 50mW --divergence 30deg --f-number 1.4 --pixel-pitch 20um --wavelength 940nm"


def test_icesat_2_gets_its_dozen_photons():
    """From NASA: 20 trillion photons of 532 nm go out, and about a dozen reach a telescope of 2.6 feet."""
    pulse_j = 20e12 * 6.626e-34 * 2.998e8 / 532e-9
    atlas = Optics(pulse_j, wavelength_m=532e-9, aperture_m=2.6 * 0.3048, efficiency=1)
    assert atlas.signal(500e3, 1e-4) == pytest.approx(12, rel=0.1)


def test_sunlight_follows_the_camera_equation():
    """A pixel gets reflectance / (4 N^2) of the irradiance, which is 0.707 W/m2/nm at 905 nm."""
    optics = Optics(f_number=2, pixel_pitch_m=1e-5, filter_width_m=1e-9, reflectance=0.5, ambient_lux=109_600)
    photons_a_second = 0.707 * 0.5 / 16 * 1e-10 / 2.195e-19
    assert optics.background(1e-6) == pytest.approx(0.1 * photons_a_second * 1e-6, rel=0.005)


def test_sunlight_grows_with_the_filters_width():
    narrow, wide = (
        Optics(
            aperture_m=0.01, divergence_rad=1e-3, wavelength_m=550e-9, ambient_lux=1e5, filter_width_m=width
        )
        for width in (2e-9, 20e-9)
    )
    assert wide.background(1e-6) == pytest.approx(10 * narrow.background(1e-6), rel=0.03)


@pytest.mark.parametrize(
    ("nm", "width_nm", "w_m2_nm"), [(761, 1, 0.235), (935, 4, 0.191), (1380, 10, 0.00018), (550, 10, 1.54)]
)
def test_sunlight_has_the_airs_absorption_bands(nm, width_nm, w_m2_nm):
    """Means of ASTM G173's own table."""
    assert irradiance_w_m2(nm * 1e-9, width_nm * 1e-9) / width_nm == pytest.approx(w_m2_nm, rel=0.1)


def test_a_lens_that_is_supposed_to_be_huge_gets_a_notice():
    narrow = Settings(pulse_energy="1nJ", divergence="0.1mrad", f_number=1.4, pixel_pitch="20um")
    with pytest.warns(countfree.CountfreeWarning, match="161 mm"):
        narrow.light(10, 1e-7)
    with warnings.catch_warnings(action="error"):
        (narrow | Settings(aperture="25mm")).light(10, 1e-7)


def test_a_pixel_gets_its_share_of_the_beam_and_never_more_than_all():
    lens = {"pulse_energy_j": 1e-9, "aperture_m": 0.01, "f_number": 2, "pixel_pitch_m": 2e-5}
    whole = Optics(1e-9, aperture_m=0.01).signal(10, 1e-7)
    # At a focal length of 20 mm the pixel sees a square of 1 mrad.
    assert Optics(**lens, divergence_rad=0.1).signal(10, 1e-7) == pytest.approx(
        whole * 1e-6 / (math.pi * 0.05**2), rel=1e-3
    )
    assert Optics(**lens, divergence_rad=1e-4).signal(10, 1e-7) == pytest.approx(whole)


def test_signal_falls_with_distance_and_sunlight_does_not(cli):
    truths = []
    for distance_m in 2, 4:
        cli(f"simulate {FLASH} --ambient-lux 5000 --target-reflectance 0.5 --distance {distance_m} -o a.h5")
        truths.append(countfree.load_capture("a.h5").truth)
    assert truths[0].signal == pytest.approx(4 * truths[1].signal)
    assert truths[0].background == truths[1].background > 0


def test_a_depth_map_is_lit_as_walls_would_be(cli):
    np.save("depth.npy", [[2.0, 4.0]])
    np.save("grey.npy", [[1.0, 0.5]])
    cli(f"simulate {FLASH} --ambient-lux 5000 --depth depth.npy --reflectance grey.npy -o a.h5")
    cli(f"simulate {FLASH} --ambient-lux 5000 --distance 4 --target-reflectance 0.5 -o b.h5")
    image, wall = (countfree.load_capture(name) for name in ("a.h5", "b.h5"))
    assert np.array(image.truth)[:, 0, 1] == pytest.approx(np.ravel(wall.truth))
    assert image.calibration.white_signal == pytest.approx(wall.calibration.white_signal)


def test_quantities_survive_a_file_and_a_flag_replaces_its_rival(tmp_path):
    given = Settings(
        pulse_energy="5 nJ", aperture="1cm", divergence="0.2deg", filter_width="0.02\N{MICRO SIGN}m"
    )
    countfree.save_settings(tmp_path / "a.toml", given)
    stored = countfree.load_settings(tmp_path / "a.toml")
    assert stored.light(10, 1e-7) == pytest.approx(given.light(10, 1e-7))
    assert 'divergence = "0.2deg"' in (tmp_path / "a.toml").read_text()
    assert Settings(distance="25 cm").get("distance") == 0.25
    assert stored.get("filter_width") == pytest.approx(20e-9)
    assert (stored | Settings(signal=3)).light(10, 1e-7)[0] == 3


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"pulse_energy": "5"}, "a unit"),
        ({"power": "1MW"}, "a unit"),
        ({"pulse_energy": "5nJ", "signal": 1}, "keep one"),
        ({"pulse_energy": "5nJ"}, "lens"),
        ({"aperture": "1mm"}, "give pulse_energy_j"),
        ({"power": "1W", "aperture": "1mm", "ambient_lux": 10}, "give divergence_rad"),
        ({"power": "1W", "f_number": 2}, "pixel_pitch_m go together"),
        ({"power": "1W", "aperture": "1mm", "wavelength": "905um"}, "wavelength"),
        ({"power": "1W", "aperture": "1mm", "efficiency": 25}, "efficiency"),
    ],
)
def test_light_that_is_not_fully_given_is_refused(keys, named):
    with pytest.raises(ConfigError, match=named):
        Settings(**keys).light(1, 1e-7)
