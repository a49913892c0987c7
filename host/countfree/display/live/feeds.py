"""Where the live view's frames come from: a file, or a board."""

import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.errors import CountfreeError, FileError

from ...data.capture import Capture
from ...data.result import Result
from ...data.scoring import suffered_errors_m
from ...decoding.from_files import open_registers, with_neighbours
from ...io.capture_file import save_capture
from ...io.kinds import kind_of
from ...io.result_file import load_result
from ...io.settings import Settings
from ...notices import notice

Decoder = Callable[[Capture], Result]

_SAMPLE_PIXELS, _MOST_SAMPLES, _KEPT_FRAMES = 100_000, 9, 300


class Shown(NamedTuple):
    """One frame. A result file has no `capture`."""

    number: int
    result: Result
    capture: Capture | None

    @property
    def error_m(self) -> Floats | None:
        """Where the frame has a truth."""
        if self.capture is None or self.capture.truth is None:
            return None
        span_m = self.capture.config.range_m, self.capture.calibration.range_start_m
        return suffered_errors_m(self.result.distance_m, self.capture.truth.distance_m, *span_m)


class FileFeed:
    """A file as it was when it was opened. It decodes a frame only when that is asked for."""

    def __init__(self, path: StrPath, settings: Settings, decoder: Decoder) -> None:
        self.name, self._path, self._decoder = Path(path).name, path, decoder
        self._version = version_of(path)
        self._result = load_result(path) if kind_of(path) == "result" else None
        if self._result is None:
            (self.frames, *_), self._read = open_registers(path, settings)
        else:
            self.frames = len(self._result.valid)
        self.first = self.frame(0)
        # One colour scale serves all frames, so it is set by a few from end to end.
        count = int(np.clip(_SAMPLE_PIXELS // self.first.result.valid.size, 2, _MOST_SAMPLES))
        numbers = np.unique(np.linspace(0, self.frames - 1, count).round().astype(int))[1:]
        self.samples = [self.first, *map(self.frame, numbers.tolist())]

    def frame(self, number: int) -> Shown:
        if self._result is not None:
            return Shown(number, self._result[number], None)
        (capture,) = self._read(number, number + 1)
        seen, own = with_neighbours(capture, number, self.frames, self._read)
        if version_of(self._path) != self._version:
            raise FileError(f"{self._path} is being written again")
        return Shown(number, self._decoder(seen)[own], capture)


def version_of(path: StrPath) -> tuple[int, ...]:
    """It changes when the file is written again, or removed."""
    try:
        found = os.stat(path)
    except OSError:
        return ()
    return found.st_ino, found.st_size, found.st_mtime_ns


class WatchedFile:
    """`feed` is the last version of the file that could be read, and `error` says why no later one can."""

    def __init__(self, path: StrPath, settings: Settings, decoder: Decoder) -> None:
        self._path, self._open = path, partial(FileFeed, path, settings, decoder)
        self._version, self.error = version_of(path), ""
        self.feed = self._open()

    def look_again(self) -> None:
        if (version := version_of(self._path)) != self._version:
            self._version = version
            try:
                self.feed, self.error = self._open(), ""
            except CountfreeError as error:
                self.error = f"{error}. The page shows the file as it was."


class Recording:
    """A capture file that grows on a thread of its own. It gets its name only when it is whole."""

    def __init__(self, folder: Path) -> None:
        stem, self.frames, self.error = time.strftime("capture-%Y%m%d-%H%M%S"), 0, ""
        names = (folder / f"{stem}{f'-{count}' * (count > 1)}.h5" for count in range(1, 10**6))
        self.path = next(path for path in names if not path.exists())
        self._waiting: queue.SimpleQueue[Capture | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write)

    def add(self, capture: Capture) -> None:
        if not self.frames:
            self._writer.start()
        if not self.error:
            self.frames += 1
            self._waiting.put(capture)

    def finish(self) -> str:
        """What became of it."""
        if not self.frames:
            return "no frame came while recording"
        self._waiting.put(None)
        self._writer.join()
        return self.error or f"{self.path} holds {self.frames:,} frame(s)"

    def _write(self) -> None:
        try:
            save_capture(self.path, iter(self._waiting.get, None))
        except CountfreeError as error:
            self.error = str(error)


class PortFeed:
    """Takes frames on one thread and decodes the newest on another, so a recording misses none.

    `laser` says whose it is: "ours" if frames fire it, "free" if it runs on its own clock, or "none". While
    `pause` is asked for, the frame under way ends, and then the feed is `resting`. It then goes on calling
    `check_board`, so that a board which stops is noticed.
    """

    def __init__(
        self,
        name: str,
        frames: Iterator[Capture],
        check_board: Callable[[], None],
        decoder: Decoder,
        folder: Path,
        laser: str,
    ) -> None:
        self.laser, self.pause, self.resting, self._began = laser, False, False, time.monotonic()
        self.name, self._frames, self._decoder, self._folder = name, frames, decoder, folder
        self._check_board = check_board
        self.error = self.last_recording = ""
        self.recording: Recording | None = None
        # The first frame comes here, so that a wrong setting is an error of the command.
        capture = next(frames)
        self._newest, self.latest = (0, capture), Shown(0, decoder(capture), capture)
        self.history = deque([(0.0, self.latest.result.distance_m.ravel())], _KEPT_FRAMES)
        self._arrivals = deque([time.monotonic()], 20)
        self._stop, self._arrived, self._lock = threading.Event(), threading.Event(), threading.Lock()
        self._threads = [
            threading.Thread(target=self._guarded, args=(work,)) for work in (self._take, self._decode)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def frames_a_second(self) -> float:
        times = list(self._arrivals)
        return (len(times) - 1) / max(times[-1] - times[0], 1e-9) if times and not self.error else 0.0

    def set_recording(self, wanted: bool) -> None:
        with self._lock:
            if wanted and self.recording is None and not self._stop.is_set():
                self.recording = Recording(self._folder)
            elif not wanted and self.recording is not None:
                self.last_recording = self.recording.finish()
                self.recording = None

    def close(self) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except CountfreeError as error:
            self.error = str(error)
            notice(f"no more frames will come: {error}")
        except BaseException as error:
            self.error = repr(error)
            raise
        finally:
            self._stop.set()
            self.set_recording(False)

    def _take(self) -> None:
        for number, capture in enumerate(self._frames, start=1):
            with self._lock:
                if self.recording is not None:
                    self.recording.add(capture)
            self._newest = number, capture
            self._arrivals.append(time.monotonic())
            self._arrived.set()
            while self.pause and not self._stop.wait(0.1):
                self.resting = True
                self._arrivals.clear()
                self._check_board()
            self.resting = False
            if self._stop.is_set():
                return

    def _decode(self) -> None:
        while not self._stop.is_set():
            if self._arrived.wait(0.1):
                self._arrived.clear()
                number, capture = self._newest
                result = self._decoder(capture)
                self.history.append((time.monotonic() - self._began, result.distance_m.ravel()))
                self.latest = Shown(number, result, capture)
