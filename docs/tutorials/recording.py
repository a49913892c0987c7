# %% [markdown]
# # From your own recording to depth
#
# You have time stamps from a real SPAD, and want to know what this pixel would have made of them. You need
# two recordings: one of a flat target at a known distance, and one to measure. This takes about half a
# minute, and writes into the current folder.
#
# ```sh
# python docs/tutorials/recording.py
# ```
#
# ## Two recordings
#
# PTU, SPC and [several other formats](../recordings.md) are read as they are. The simplest is a table with
# each photon's laser cycle and its delay after the pulse. So that this runs anywhere, we make up two such
# tables, of an instrument with a 50 ns period, 30 ns of dead time, a pulse with a tail, and 4 ns of cable.

# %%
import numpy as np

import countfree

numbers = np.random.default_rng(0)


def record(path, distance_m, cycles):
    lit = np.flatnonzero(numbers.random(cycles) < 0.2)
    shape_ns = numbers.normal(0, 0.1, len(lit)) + numbers.exponential(0.2, len(lit))
    laser_ns = 50 * lit + 4 + distance_m / 0.149896 + shape_ns
    ambient_ns = numbers.uniform(0, 50 * cycles, cycles // 2)
    detected_ns = [-30.0]
    for time_ns in np.sort(np.append(laser_ns, ambient_ns)):
        if time_ns >= detected_ns[-1] + 30:
            detected_ns.append(time_ns)
    cycle, delay_ns = np.divmod(detected_ns[1:], 50)
    table = np.column_stack([cycle, 1000 * delay_ns])
    np.savetxt(path, table, "%d", ",", header="cycle,delay_ps", comments="")


record("target.csv", distance_m=1.0, cycles=300_000)
record("wall.csv", distance_m=3.21, cycles=100_000)

# %% [markdown]
# ## Calibrate
#
# The decoder must know the instrument: its dead time, the shape of its pulse, and the delay of its cables.
# `calibrate` measures them on the flat target. A table does not hold the laser's period, so we give that.

# %%
settings = countfree.calibrate("target.csv", countfree.Settings(period="50ns"), distance_m=1.0)
countfree.save_settings("instrument.toml", settings)
print(
    f"dead time {settings.get('dead_time') * 1e9:.1f} ns, offset {settings.get('time_offset') * 1e9:.2f} ns"
)

# %% [markdown]
# ## Replay and decode
#
# `replay` sends the recorded photons through the pixel. Every 5,000 laser cycles make one frame. The rule
# `paced` suits recordings, as it needs no guess of how many photons there will be.

# %%
settings |= countfree.Settings(cycles=5000, rule="paced")
capture = countfree.replay("wall.csv", settings.config(), settings.calibration())
result = countfree.decode(capture)
print(result)
print(countfree.score(result.distance_m, 3.21))

# %% [markdown]
# ## Check the fit
#
# Look at one pixel before you trust many. The grey lines are its boundaries, and should crowd under the
# fitted peak. A `misfit` far above 1 means that the calibration is wrong.

# %%
print(f"misfit {np.median(result.misfit):.2f}")
countfree.plot_pixel(capture, "pixel.png")

# %% [markdown]
# ![A pixel's boundaries, and the light that was fitted to them](../images/tutorial-pixel.png)
#
# ## The same from the command line
#
# ```sh
# countfree calibrate target.csv --period 50ns --distance 1 -o instrument.toml
# countfree replay wall.csv --config instrument.toml --cycles 5000 --rule paced -o capture.h5
# countfree decode capture.h5 -o result.csv
# countfree plot capture.h5 -o pixel.png
# ```
