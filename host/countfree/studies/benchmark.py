"""Speed and memory, as ratios taken in one run so that they mean the same on any machine."""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import Scene

from ..data.capture import Capture, join_captures
from ..decoding.learned.selection import light_of, rounded
from ..decoding.pipeline import decode
from ..decoding.pixels import pixels_of
from ..decoding.world.setup import Setup
from ..io.capture_file import save_capture
from ..notices import Progress, notice, silently
from ..rivals.sizes import PIXELS, with_pixel
from ..scenes.built_in import room
from ..simulation import simulate
from ..workers import Workers

_PIXELS = 16_384
_REPEATS = 5

# Runs the command line, and prints its peak memory. Linux would carry our own peak over in getrusage.
_MEASURED_COMMAND = """
import atexit, re, resource, sys
def peak():
    if sys.platform == "linux":
        print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024)
    else:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
atexit.register(peak)
from countfree.cli import main
main()
"""


class Measurement(NamedTuple):
    """A figure, and the bound that it should keep, if it has one."""

    value: float
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_most is None or self.value <= self.at_most) and self.value >= (self.at_least or 0)


def bench(*, full: bool = False, progress: Progress = silently) -> dict[str, Measurement]:
    """Time the emulator and the decoders. `full` adds whole frames and memory, and takes minutes."""
    parts = [_ratios, _first_decode, _learned, _newer_pixels, _several_spads, _start_up]
    parts += [_frame, _growth, _video] * full
    measurements: dict[str, Measurement] = {}
    for index, part in enumerate(parts):
        progress(index, len(parts))
        measurements |= part()
    return measurements


def _least_seconds(*jobs: Callable[[], object]) -> list[float]:
    """The jobs take turns, so that a busy spell of the machine falls on all alike."""
    rounds = [[_seconds(job) for job in jobs] for _ in range(_REPEATS + 1)]
    return np.min(rounds[1:], axis=0).tolist()


def _seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def _wall(pixels: int) -> Scene:
    return Scene.flat(np.linspace(0.05, 0.95, pixels) * SensorConfig().range_m, signal=1, background=1)


def _detections(capture: Capture) -> int:
    counters = capture.detections, capture.laser_off_detections
    return sum(int(counts.sum()) for counts in counters if counts is not None)


def _ratios() -> dict[str, Measurement]:
    scene, config, draws = _wall(_PIXELS), SensorConfig(laser_off_cycles=0), np.empty(1 << 16)
    capture, few, generator = simulate(scene), simulate(_wall(24)), np.random.default_rng(0)
    with Workers(1) as one, Workers(2) as two:
        draw_s, emulate_s, emulate_two_s, fast_s, fast_two_s, paper_s = _least_seconds(
            lambda: [generator.standard_exponential(out=draws) for _ in range(256)],
            lambda: simulate(scene, config, workers=one),
            lambda: simulate(scene, config, workers=two),
            lambda: decode(capture, workers=one),
            lambda: decode(capture, workers=two),
            lambda: decode(few, "paper", workers=one),
        )
    draw_s, detection_s = draw_s / (256 * len(draws)), emulate_s / _detections(simulate(scene, config))
    return {
        "exponential_draw_ns": Measurement(draw_s * 1e9),
        "emulator_detection_ns": Measurement(detection_s * 1e9),
        "detection_over_draw": Measurement(detection_s / draw_s, at_most=7),
        "fast_pixel_us": Measurement(fast_s / _PIXELS * 1e6),
        "paper_pixel_ms": Measurement(paper_s / few.shape[2] * 1e3),
        "paper_over_fast": Measurement(paper_s / few.shape[2] / (fast_s / _PIXELS), at_least=500),
        "emulator_two_thread_speedup": Measurement(emulate_s / emulate_two_s, at_least=1.7),
        "decoder_two_thread_speedup": Measurement(fast_s / fast_two_s, at_least=1.7),
    }


def _first_decode() -> dict[str, Measurement]:
    """Of a sensor that the decoder has not met, and with nothing compiled at all."""
    decode(simulate(_wall(64)))
    capture = simulate(_wall(1024), SensorConfig(ticks=500, bins=16, dead_time_s=41e-9, rule="paced"))
    new_sensor_s = _seconds(lambda: decode(capture))
    with tempfile.TemporaryDirectory() as folder:
        save_capture(f"{folder}/c.h5", capture)
        command = [sys.executable, "-P", "-m", "countfree", "decode", "c.h5", "-o", "r.npz"]
        cold = os.environ | {"COUNTFREE_CACHE_DIR": folder}
        cold_s = _seconds(
            lambda: subprocess.run(command, cwd=folder, env=cold, capture_output=True, check=True)
        )
    return {"new_sensor_decode_s": Measurement(new_sensor_s), "first_compile_s": Measurement(cold_s)}


def _learned() -> dict[str, Measurement]:
    if not importlib.util.find_spec("jax"):
        notice("the learned decoder is left out: it needs the extra countfree[learn]")
        return {}
    capture = simulate(_wall(_PIXELS))
    # Training sees none of these pixels, so repeating them flatters nothing.
    frame = join_captures([capture] * 18)
    scouted = join_captures([simulate(_wall(_PIXELS), with_pixel(SensorConfig(), "scouts"))] * 18)
    with Workers(1) as one, Workers(2) as two:
        pixels = pixels_of(capture, None)
        from ..decoding.learned.training import train

        training_s = _seconds(lambda: train(Setup.of(pixels), rounded(light_of(pixels)), two, silently))
        fast_s, learned_s, learned_two_s, scouted_s, scouted_two_s = _least_seconds(
            lambda: decode(capture, workers=one),
            lambda: decode(frame, "learned", workers=one),
            lambda: decode(frame, "learned", workers=two),
            lambda: decode(scouted, "learned", workers=one),
            lambda: decode(scouted, "learned", workers=two),
        )
    return {
        "training_s": Measurement(training_s, at_most=60),
        "learned_pixel_us": Measurement(learned_s / (18 * _PIXELS) * 1e6),
        "fast_over_learned": Measurement(18 * fast_s / learned_s, at_least=15),
        "learned_two_thread_speedup": Measurement(learned_s / learned_two_s, at_least=1.7),
        "learned_bins_over_scouts": Measurement(learned_s / scouted_s, at_least=3),
        "scouts_vga_frames_a_second": Measurement(18 * _PIXELS / (640 * 480) / scouted_two_s),
    }


def _newer_pixels() -> dict[str, Measurement]:
    """Each against `gap`, on one thread."""
    scene, configs = _wall(_PIXELS // 2), [with_pixel(SensorConfig(), pixel) for pixel in PIXELS]
    with Workers(1) as one:
        seconds = {
            "emulate": _least_seconds(*(partial(simulate, scene, config, workers=one) for config in configs)),
            "decode": _least_seconds(
                *(partial(decode, simulate(scene, config), workers=one) for config in configs)
            ),
        }
    return {
        f"{pixel}_{job}_over_gap": Measurement(own_s / gap_s, at_most=1.5)
        for job, (gap_s, *others_s) in seconds.items()
        for pixel, own_s in zip([*PIXELS][1:], others_s, strict=True)
    }


def _several_spads() -> dict[str, Measurement]:
    scene, shared = _wall(2048), SensorConfig(dead_time_s=3e-9, spads=16, spad_dead_time_s=20e-9)
    with Workers(1) as one:
        jobs = [partial(simulate, scene, config, workers=one) for config in (SensorConfig(), shared)]
        one_s, many_s = np.divide(_least_seconds(*jobs), [_detections(job()) for job in jobs])
    return {"sixteen_spads_over_one": Measurement(float(many_s / one_s), at_most=4)}


def _start_up() -> dict[str, Measurement]:
    command = [sys.executable, "-P", "-m", "countfree", "--help"]
    (help_s,) = _least_seconds(lambda: subprocess.run(command, capture_output=True, check=True))
    return {"help_s": Measurement(help_s, at_most=0.5)}


def _frame() -> dict[str, Measurement]:
    distance_m, reflectance = room(480, 640)
    captures: list[Capture] = []
    simulate_s = _seconds(lambda: captures.append(simulate(Scene.from_depth(distance_m, 60, 1, reflectance))))
    first_s, again_s = (_seconds(lambda: decode(captures[0])) for _ in range(2))
    return {
        "vga_simulate_s": Measurement(simulate_s),
        "vga_decode_s": Measurement(first_s),
        "vga_decode_again_s": Measurement(again_s),
    }


def _growth() -> dict[str, Measurement]:
    """`simulate` and then `decode`, each as a command of its own."""

    def cost(rows: int, frames: int) -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as folder:
            np.save(f"{folder}/depth.npy", np.linspace(2, 6, rows * 1000).reshape(rows, 1000))
            return _cost(
                folder,
                f"simulate --depth depth.npy --signal 16 --background 1 --frames {frames} -o capture.h5",
                "decode capture.h5 -o result.npz",
            )

    small, megapixel, long = cost(100, 1), cost(1000, 1), cost(100, 10)
    return {
        "megapixel_peak_mb": Measurement(megapixel[1], at_most=1000),
        "ten_times_the_pixels_time": Measurement(megapixel[0] / small[0], at_most=11),
        "ten_times_the_frames_time": Measurement(long[0] / small[0], at_most=11),
        "ten_times_the_frames_memory": Measurement(long[1] / small[1], at_most=1.1),
    }


def _video() -> dict[str, Measurement]:
    """A moving scene of 160 x 120 pixels with its histograms, from `simulate` to `plot`."""

    def peak_mb(frames: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            depth_m = room(120, 160).distance_m
            np.save(f"{folder}/depth.npy", [np.roll(depth_m, shift, 1) for shift in range(frames)])
            return _cost(
                folder,
                "simulate --depth depth.npy --signal 30 --cycles 500 --histograms -o capture.h5",
                "decode capture.h5 --time-filter 8 -o result.npz",
                "score result.npz --truth capture.h5",
                "plot result.npz -o video.gif",
            )[1]

    peak_mb(10)  # a first run also compiles
    return {"hundred_frames_over_ten_memory": Measurement(peak_mb(100) / peak_mb(10), at_most=1.1)}


def _cost(folder: str, *commands: str) -> tuple[float, float]:
    """The seconds that they take together, and the megabytes of the hungriest."""
    start, peaks = time.perf_counter(), []
    for command in commands:
        arguments = [sys.executable, "-P", "-c", _MEASURED_COMMAND, *command.split()]
        printed = subprocess.run(arguments, cwd=folder, capture_output=True, check=True).stdout
        peaks.append(int(printed.split()[-1]) / 1e6)
    return time.perf_counter() - start, max(peaks)
