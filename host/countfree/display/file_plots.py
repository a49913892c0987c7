"""The picture of a file, whichever kind it is."""

import tempfile
from functools import partial
from pathlib import Path

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import whole_number
from countfree_emulator.common.errors import ConfigError, FileError, named

from ..data.result import join_results
from ..decoding.from_files import iter_decode, with_neighbours
from ..io.capture_file import capture_frames, capture_shape
from ..io.kinds import kind_of
from ..io.recordings.recording import Recording
from ..io.result_file import load_result, open_result, save_result
from ..io.settings import Settings
from ..notices import Progress, silently
from .animation import save_animation
from .figures import save_figure
from .plots import maps_figure, pixel_figure, plot_result


def plot_file(
    file: StrPath,
    path: StrPath,
    *,
    pixel: tuple[int, int] | None = None,
    frame: int | None = None,
    background: float | None = None,
    frames_a_second: float = 10,
    photons: Recording | StrPath | None = None,
    progress: Progress = silently,
) -> None:
    """Draw a result or a capture into `path`: one frame's maps, one `pixel` of a capture, or as a .gif every
    frame.

    `background` is for decoding a capture. An altimeter's frames are drawn as a profile, over its `photons`.
    """
    is_capture, settings = kind_of(file) == "capture", Settings(background=background)
    if pixel and not is_capture:
        raise FileError(f"{file} has no boundaries to draw: give {named('pixel')} with the capture")
    if Path(path).suffix.lower() == ".gif":
        if pixel or frame is not None:
            raise ConfigError(
                f"an animation shows every frame's maps: leave out {named('pixel')} and {named('frame')}"
            )
        with tempfile.TemporaryDirectory() as folder:
            if is_capture:
                save_result(Path(folder, "result.h5"), iter_decode(file, settings, progress=progress))
            result = Path(folder, "result.h5") if is_capture else file
            save_animation(result, path, frames_a_second=frames_a_second, progress=progress)
        return
    (frames, rows, cols), blocks = (capture_shape(file), None) if is_capture else open_result(file)
    is_track = is_capture and next(capture_frames(file, 0, 1)).track is not None
    if photons is not None or (is_track and frame is None and not pixel):
        whole = join_results(
            list(iter_decode(file, settings, progress=progress) if blocks is None else blocks())
        )
        plot_result(whole, path, photons=photons)
        return
    frame = whole_number("frame", frame or 0, 0, frames - 1)
    if is_capture and (pixel or rows * cols == 1):
        (capture,) = capture_frames(file, frame, frame + 1)
        seen, own = with_neighbours(capture, frame, frames, partial(capture_frames, file))
        save_figure(pixel_figure(seen, own.start, *(pixel or (0, 0)), background, frame), path)
    elif blocks is None:
        save_figure(maps_figure(next(iter_decode(file, settings, frame=frame)), 0, frame), path)
    elif 1 in (rows, cols):
        plot_result(load_result(file), path)
    else:
        first = 0
        for block in blocks():
            if frame < first + len(block.valid):
                save_figure(maps_figure(block, frame - first, frame), path)
                return
            first += len(block.valid)
