"""A filter over time, for video."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.checks import whole_number
from countfree_emulator.common.errors import ConfigError, named

from ...data.result import Result

MOST_FRAMES = 1000
_GATE_SIGMAS, _NEIGHBOURHOOD = 4.0, 5
# That of a frame about the line through the two before it, in frames. No vague track widens the gate more.
_LINE_VARIANCE = 6.0
# A pixel moves where its own slope, or its neighbours' mean slope, is so many standard errors.
_OWN_MOTION, _COMMON_MOTION = 3.5, 2.3
# Part of an error depends on where in a tick the return lies, and stays while the surface does.
_LASTING_SHARE = 0.15
# The mean squares of a frame's surprise, in sigmas, that chance seldom passes: of the pixel now, of its
# recent past, and of its neighbours now, less 1 and times the root of their number.
_OWN_SURPRISE, _PAST_SURPRISE, _COMMON_SURPRISE = 5.0, 1.5, 1.5


def filter_over_time(results: Result | Iterable[Result], frames: int = 8) -> Iterator[Result]:
    """Average each pixel over about `frames` frames while it stays on one surface.

    Blocks of frames are given back as they come. A pixel that moves steadily is fitted with a line. One that
    strays by more than its sigma explains forgets part of its past, and at 4 sigma all of it.
    Only past frames are used, and an invalid pixel stays invalid.
    """
    whole_number("the time filter's frames", frames, 2, MOST_FRAMES)
    return _filtered([results] if isinstance(results, Result) else results, 1 - 1 / frames)


def _filtered(blocks: Iterable[Result], fading: float) -> Iterator[Result]:
    tracks = None
    for block in blocks:
        if np.isnan(block.sigma_m[block.valid]).any():
            raise ConfigError("the time filter needs sigma: decode by fast or learned")
        if block.height_m is not None:
            raise ConfigError(f"an altimeter's frames see different ground: leave out {named('time_filter')}")
        tracks = tracks or _Tracks(block.valid.shape[1:], fading)
        noise_m = block.sigma_m if block.noise_m is None else block.noise_m
        both = np.array([tracks.step(*frame) for frame in zip(block.distance_m, noise_m, strict=True)])
        # What a surface may hide is the same in every frame, so that part of sigma stays.
        distance_m, sigma_m = both[:, 0], np.sqrt(block.sigma_m**2 - noise_m**2 + both[:, 1] ** 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            reflectance = block.reflectance * (distance_m / block.distance_m) ** 2
        yield replace(
            block, distance_m=distance_m, sigma_m=sigma_m, noise_m=both[:, 1], reflectance=reflectance
        )


class _Tracks:
    """For each pixel, a least-squares line z = level + slope * t through its track, with t = 0 now.

    A frame's weight is w = fading**age / sigma**2. `sums` holds the sums of w, w t, w t**2, w z and w t z.
    """

    def __init__(self, shape: tuple[int, ...], fading: float) -> None:
        self._sums, self._length, self._fading = np.zeros((5, *shape)), np.zeros(shape, int), fading
        self._usual_variance, self._trust, self._surprise = np.zeros((3, *shape))

    def step(self, distance_m: Floats, sigma_m: Floats) -> tuple[Floats, Floats]:
        valid = np.isfinite(distance_m)
        w, wt, wtt, wz, wtz = self._sums
        self._sums = self._fading * np.array([w, wt - w, wtt - 2 * wt + w, wz, wtz - wz])
        with np.errstate(divide="ignore", invalid="ignore"):
            mean, mean_variance, gain, gain_variance, _ = self._fit()
            # One frame's sigma is itself noisy, and is least where the frame is most likely to mislead.
            own = np.where(self._length > 0, (sigma_m**2 + 2 * self._usual_variance) / 3, sigma_m**2)
            apart, variance = distance_m - mean - gain, own + mean_variance + gain_variance
            widest = _LINE_VARIANCE * np.minimum(own, sigma_m**2)
            goes_on = valid & (apart**2 < _GATE_SIGMAS**2 * np.minimum(variance, widest))
            trusted_variance = mean_variance + self._trust * gain_variance
            surprise = (distance_m - mean - self._trust * gain) ** 2 / (own + trusted_variance)
            # As in a Kalman filter, what the surface itself moves by is added to the variance of its track.
            self._sums /= 1 + np.nan_to_num(
                self._excess(surprise) * (own + trusted_variance) / trusted_variance
            )
            self._sums[:, ~goes_on], self._length = 0, np.where(goes_on, self._length, 0) + valid
            own = self._usual_variance = np.where(goes_on, own, sigma_m**2)
            self._sums[0] += np.where(valid, 1 / own, 0)
            self._sums[3] += np.where(valid, distance_m / own, 0)

            mean, mean_variance, gain, gain_variance, slope_sigmas = self._fit()
            around = uniform_filter(slope_sigmas.clip(-4, 4), _NEIGHBOURHOOD, mode="constant")
            count = uniform_filter((self._length > 1) * 1.0, _NEIGHBOURHOOD, mode="constant").clip(min=1e-3)
            common = around * _NEIGHBOURHOOD / np.sqrt(count)
            motion = np.maximum((slope_sigmas / _OWN_MOTION) ** 2, (common / _COMMON_MOTION) ** 2) ** 4
            trust = self._trust = motion / (1 + motion)
            variance = mean_variance + trust * gain_variance + trust * (1 - trust) * gain**2
            variance = np.minimum(variance + _LASTING_SHARE * own, own)
        return np.where(valid, mean + trust * gain, np.nan), np.sqrt(variance)

    def _excess(self, surprise: Floats) -> Floats:
        """By how many variances the surface strays, beyond what noise explains. NaN stands for no track."""
        tracked, surprise = np.isfinite(surprise), np.nan_to_num(surprise).clip(max=_GATE_SIGMAS**2)
        count = _NEIGHBOURHOOD**2 * uniform_filter(tracked * 1.0, _NEIGHBOURHOOD, mode="constant").clip(
            min=1e-3
        )
        common = _NEIGHBOURHOOD**2 * uniform_filter(surprise, _NEIGHBOURHOOD, mode="constant") / count
        self._surprise += tracked * (surprise - self._surprise) / 6
        beyond = (
            surprise - _OWN_SURPRISE,
            self._surprise - _PAST_SURPRISE,
            common - 1 - _COMMON_SURPRISE / np.sqrt(count),
        )
        return np.max(beyond, axis=0).clip(min=0)

    def _fit(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The mean and what the slope adds to it by now, each with its variance; the slope in sigmas."""
        w, wt, wtt, wz, wtz = self._sums
        age, spread = -wt / w, np.where(self._length > 1, wtt - wt**2 / w, np.inf)
        slope = np.nan_to_num((wtz - wt * wz / w) / spread)
        return wz / w, 1 / w, slope * age, age**2 / spread, np.nan_to_num(slope * np.sqrt(spread))
