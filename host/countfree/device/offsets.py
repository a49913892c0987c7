"""The time offsets of a device's pins: measured on a flat target, and kept in a settings file."""

from collections.abc import Iterator

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.checks import real_number, whole_number
from countfree_emulator.common.errors import DeviceError, named
from countfree_emulator.common.units import METRES_PER_SECOND_OF_DELAY, format_time
from countfree_emulator.common.wrapping import wrapped

from ..data.capture import Capture, join_captures
from ..decoding.pipeline import decode
from ..io.settings import Settings
from ..notices import Progress, notice, silently
from .captures import iter_device
from .delay_lines import DelayLines, Offsets
from .sensor import Sensor, delay_lines_of

_MEASURED = "channel_offsets", "tap_time", "time_offset"
_MOST_FRAMES = 10_000
_AGREEING_SIGMAS = 5


def calibrate_device(
    sensor: Sensor,
    distance_m: float,
    settings: Settings | None = None,
    *,
    frames: int = 32,
    progress: Progress = silently,
) -> Settings:
    """Fire the laser at a target that is `distance_m` from every SPAD, and find each pin's time offset.

    Returns `settings` with the offsets and the design's hash. A design without a TDC gets one
    `time_offset` for all its pins. One with a sync pin also gets the laser's period and the sync's divider.
    """
    real_number("the target's distance (m)", distance_m, 0, 1e6)
    whole_number("frames", frames, 1, _MOST_FRAMES)
    kept = {
        name: value for name, value in (settings or Settings()).as_written().items() if name not in _MEASURED
    }
    blocks = iter_device(
        sensor, Settings(**kept, time_offset="0"), source="pins", frames=frames, progress=progress
    )
    lines = delay_lines_of(sensor)
    shares = np.arange(frames) / frames if lines else np.zeros(frames)
    capture = join_captures(_stepped(blocks, lines, shares) if lines else blocks)
    period_s, tick_s = capture.config.period_s, capture.config.tick_s
    result = decode(capture, spatial_filter="none")
    late_s = (result.distance_m[:, 0] - distance_m) / METRES_PER_SECOND_OF_DELAY + shares[:, None] * tick_s
    leeway_s = _AGREEING_SIGMAS * result.sigma_m[:, 0] / METRES_PER_SECOND_OF_DELAY + tick_s
    seen = np.array([_most_agree(*each, period_s) for each in zip(late_s.T, leeway_s.T, strict=True)])
    if not seen.any():
        raise DeviceError(
            f"no channel saw the target: check that the laser fires and lights it, and that {named('fwhm')} "
            f"and {named('dead_time')} are those of your parts"
            + f". If the laser's sync is divided, give {named('sync_divider')}"
            * sensor.has_sync
        )
    if not seen.all():
        notice(f"channel(s) {np.flatnonzero(~seen).tolist()} did not see the target, and will give no depth")
    found: dict[str, object] = {"design_hash": sensor.design_hash}
    if sensor.has_sync:
        found |= {"period": format_time(period_s), "sync_divider": round(sensor.period_s / period_s)}
    if lines:
        found["tap_time"] = format_time(round(lines.tap_s, 15))
        found["channel_offsets"] = [
            _middle(times_s, period_s) if saw else "none" for times_s, saw in zip(late_s.T, seen, strict=True)
        ]
    else:
        found["time_offset"] = _middle(late_s[:, seen].ravel(), period_s)
    return Settings(**kept | found)


def _stepped(frames: Iterator[Capture], lines: DelayLines, shares: Floats) -> Iterator[Capture]:
    """Each frame with its times earlier by its share of a tick. The first share is 0.

    A return's error depends on where a tick's edge cuts it, and must not stay in the offsets.
    """
    for frame, share in zip(frames, np.roll(shares, -1), strict=True):
        yield frame
        lines.use(Offsets(np.full(frame.shape[2], share * frame.config.tick_s)))


def _most_agree(times_s: Floats, leeway_s: Floats, period_s: float) -> bool:
    """A laser that flashes several times a period gives a valid time now and then, but not the same one."""
    return any(
        np.mean(np.abs(wrapped(times_s - each, period_s)) <= leeway_s) > 0.5
        for each in times_s[np.isfinite(times_s)]
    )


def _middle(times_s: np.ndarray, period_s: float) -> str:
    """Round the period, without the outer tenths."""
    times_s = times_s[np.isfinite(times_s)]
    centre_s = np.angle(np.exp(2j * np.pi * times_s / period_s).mean()) / (2 * np.pi) * period_s
    apart_s, spared = np.sort(wrapped(times_s - centre_s, period_s)), len(times_s) // 10
    return format_time(round((centre_s + apart_s[spared : len(apart_s) - spared].mean()) % period_s, 13))
