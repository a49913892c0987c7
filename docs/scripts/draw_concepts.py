"""Draws the two pictures of concepts.md, from the emulator, into the current folder."""

import numpy as np
from matplotlib.figure import Figure

import countfree

BLUE, VERMILION, ORANGE = "#0072B2", "#D55E00", "#E69F00"
PULSE = countfree.Calibration(countfree.Pulse.gaussian(2e-9))
DISTANCE_M = 6.2


def draw(axes, config, signal, background, title):
    """The light that a pixel detects. Returns the times of its boundaries, and its capture."""
    flux = countfree.true_transient(config, PULSE, DISTANCE_M, signal, background)
    detected = countfree.perceived_transient(config, flux) * config.cycles
    edges_ns = np.linspace(0, config.period_s * 1e9, config.ticks + 1)
    axes.stairs(detected, edges_ns, fill=True, color=BLUE, alpha=0.45)
    axes.set(
        title=title, xlabel="time after the laser's pulse (ns)", ylabel="detections a tick", xlim=(0, 100)
    )
    axes.spines[["top", "right"]].set_visible(False)
    capture = countfree.simulate(countfree.Scene.flat(DISTANCE_M, signal, background), config, PULSE)
    return capture.boundary_ticks.ravel() * config.tick_s * 1e9, capture


def mark(axes, times_ns):
    axes.vlines(times_ns, 0, 1, transform=axes.get_xaxis_transform(), color=VERMILION, lw=0.9)


figure = Figure(figsize=(10, 3.2), layout="constrained")
left, right = figure.subplots(1, 2, sharey=True)
sensor = countfree.SensorConfig(bins=16, rule="paced", dead_time_s=0)
draw(left, sensor, 0.6, 1, "An ordinary histogram: 16 bins of equal width")
mark(left, np.arange(1, 16) * 100 / 16)
mark(right, draw(right, sensor, 0.6, 1, "Equi-depth: 16 bins of equal count")[0])
for axes, text in (left, "the return lies\nsomewhere in one bin"), (right, "boundaries crowd\non the return"):
    axes.annotate(text, (43, 200), (60, 210), arrowprops={"arrowstyle": "->"}, backgroundcolor="white")
figure.savefig("equi-depth.png")

figure = Figure(figsize=(12, 3.2), layout="constrained")
searching, locked, close = figure.subplots(1, 3, sharey=True)
mark(searching, draw(searching, sensor, 0.25, 4, "1. Search: a faint return only narrows one bin")[0])
focused = countfree.SensorConfig(bins=16, focus=True, dead_time_s=0, window_ticks=32)
for axes, title in (
    (locked, "2. Lock: a window is put on that bin"),
    (close, "3. Measure: the window, enlarged"),
):
    boundaries_ns, capture = draw(axes, focused, 0.25, 4, title)
    window_ns = (capture.window_start.item() + np.array([0, 32])) * focused.tick_s * 1e9
    axes.axvspan(*window_ns, color=ORANGE, alpha=0.25, zorder=0)
mark(close, boundaries_ns)
close.set_xlim(window_ns + np.array([-1, 1]))
figure.savefig("focus.png")
