"""Decoding a file into a file."""

import math
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Any

from numpy.typing import ArrayLike

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import whole_number
from countfree_emulator.common.errors import FileError
from countfree_emulator.common.units import format_time

from ..data.capture import Capture, join_captures
from ..data.result import Result
from ..data.tally import Tally
from ..io.capture_file import capture_frames, capture_shape
from ..io.kinds import kind_of
from ..io.register_files import load_registers
from ..io.settings import Settings
from ..notices import Progress, notice, silently
from ..workers import Workers
from .dead_time import refine_dead_time
from .filters.temporal import filter_over_time
from .pipeline import decode
from .tracks import neighbourhood

_DETECTOR = "dead_time_s", "spads", "spad_dead_time_s"
# All else decides the registers, so that no setting can override it afterwards.
_FREE = "period_s", *_DETECTOR, "laser_off_cycles", "schedule"
# A period that was measured twice, or rounded in a settings file, differs by less than these.
_SAME_PERIOD, _SAME_PERIOD_S = 1e-4, 20e-12


def iter_decode(
    path: StrPath,
    settings: Settings | None = None,
    *,
    frame: int | None = None,
    boundary_unit: str = "registers",
    background: ArrayLike | str | None = None,
    refit_dead_time: bool = False,
    time_filter: int | None = None,
    workers: Workers | None = None,
    progress: Progress = silently,
    **options: Any,
) -> Iterator[Result]:
    """Decode a capture file, a table of boundaries or a VCD, a few whole frames at a time.

    Args:
        settings: the configuration of a table or a VCD. Of a capture's own, they may override the
            calibration, the dead time and the SPADs. They may also give the background.
        frame: decode this frame alone.
        boundary_unit: a table's, "registers" or "ticks".
        background: as for `decode`, in place of the settings' own.
        refit_dead_time: first estimate the dead time from the first frames, by `refine_dead_time`.
        time_filter: average still surfaces over about so many frames, by `filter_over_time`.
        options: the rest of `decode`'s.
    """
    settings = settings or Settings()
    background = settings.background if background is None else background
    (frames, rows, cols), read = open_registers(path, settings, boundary_unit)
    first, stop = (0, frames) if frame is None else (whole_number("frame", frame, 0, frames - 1), frame + 1)
    done = block_pixels = 0

    def overall(part: int, whole: int) -> None:
        progress(done + block_pixels * part // whole, (stop - first) * rows * cols)

    def results() -> Iterator[Result]:
        nonlocal done, block_pixels
        config, start = None, first
        for block in read(first, stop):
            if refit_dead_time and config is None:
                config = refine_dead_time(block, background=background, workers=workers).config
                notice(f"the dead time that fits {path} best is {config.dead_time_s * 1e9:.4g}ns")
            block_pixels = block.shape[0] * rows * cols
            seen, own = with_neighbours(block, start, frames, read)
            believed = replace(seen, config=config) if config else seen
            yield decode(believed, background=background, workers=workers, progress=overall, **options)[own]
            done, start = done + block_pixels, start + len(block)

    yield from results() if time_filter is None else filter_over_time(results(), time_filter)


def with_neighbours(
    block: Capture, first: int, frames: int, read: Callable[[int, int], Iterator[Capture]]
) -> tuple[Capture, slice]:
    """A file's frames from `first` on, amid any that bear on their answers, and where they lie in those."""
    around = neighbourhood(block, first, first + len(block), frames)
    seen = block if block.track is None else join_captures(read(around.start, around.stop))
    return seen, slice(first - around.start, first - around.start + len(block))


def open_registers(
    path: StrPath, settings: Settings, boundary_unit: str = "registers"
) -> tuple[tuple[int, int, int], Callable[[int, int], Iterator[Capture]]]:
    """The shape of any file of registers, and a reader of its frames from first up to stop."""
    kind = kind_of(path)
    if kind == "result":
        raise FileError(f"{path} is a result already: give the capture that it came from")
    if kind == "other":
        config, calibration = settings.config(), settings.calibration()
        table = load_registers(path, config, calibration, unit=boundary_unit, decimal=settings.get("decimal"))
        return table.shape, lambda first, stop: iter([table.frames(first, stop)])
    return capture_shape(path), lambda first, stop: (
        _overridden(path, block, settings) for block in capture_frames(path, first, stop)
    )


def tally_for(path: StrPath, settings: Settings) -> Tally:
    """One whose advice fits the sensor that made this file."""
    if kind_of(path) != "capture":
        return Tally(settings.config(), replayed=False)
    (first,) = capture_frames(path, 0, 1)
    return Tally(first.config, first.notes.get("source") != "simulated" and 1 not in first.shape[1:])


def _overridden(path: StrPath, capture: Capture, settings: Settings) -> Capture:
    config = settings.without("gate").config(capture.config)
    for name in (each.name for each in fields(config) if each.name not in _FREE):
        if getattr(config, name) != getattr(capture.config, name):
            raise FileError(
                f"{path} was taken with {name} = {getattr(capture.config, name)}, not "
                f"{getattr(config, name)}: leave that setting out"
            )
    if not math.isclose(
        config.period_s, capture.config.period_s, rel_tol=_SAME_PERIOD, abs_tol=_SAME_PERIOD_S
    ):
        raise FileError(
            f"{path} was taken with period = {format_time(capture.config.period_s)}, not "
            f"{format_time(config.period_s)}: leave that setting out"
        )
    believed = replace(capture.config, **{name: getattr(config, name) for name in _DETECTOR})
    return replace(capture, config=believed, calibration=settings.calibration(capture.calibration))
