# %% [markdown]
# # From the virtual board to the live view
#
# You want to try the whole path, from a SPAD's pin to a picture, before you buy a board. The virtual board
# runs the ULX3S's gateware under Verilator, with simulated SPADs, and serves it on a serial port. Nothing
# after that port knows the difference. This needs the extras `sim` and `view`, takes two minutes, and
# writes into the current folder.
#
# ```sh
# python docs/tutorials/virtual_board.py
# ```
#
# ## A board, and a world for it to see
#
# Three SPADs look at a target. The board asks for its world again as it runs, so we can move the target
# later. The first start compiles the gateware, which takes half a minute.

# %%
import contextlib
import sys
import urllib.request
import webbrowser

import countfree


def target(distances_m):
    return countfree.TdcWorld(countfree.Scene.flat(distances_m, signal=1, background=1))


world, running = target(1.0), contextlib.ExitStack()
port = running.enter_context(
    countfree.virtual_board("ulx3s", pixels=3, tdc=lambda: world, settings_path="board.toml")
)
sensor = running.enter_context(countfree.Sensor(port, timeout_s=20))
print("the board has", sensor.pixels, "pixels")

# %% [markdown]
# ## Calibrate
#
# Each pin has a delay of its own, which would put its distance off by about a metre. With the target at a
# known 1 m, `calibrate_device` measures those delays.

# %%
settings = countfree.calibrate_device(sensor, 1.0, countfree.load_settings("board.toml"), frames=8)
countfree.save_settings("calibrated.toml", settings)
print("offsets:", settings.as_written()["channel_offsets"])

# %% [markdown]
# ## A first depth
#
# Now each SPAD sees another distance.

# %%
world = target([2.0, 3.5, 6.25])
capture = next(countfree.iter_device(sensor, settings, source="pins"))
print("distances (m):", countfree.decode(capture).distance_m.ravel().round(3))

# %% [markdown]
# ## The live view
#
# `view` serves a page that shows the frames as they arrive. Click a pixel to see its boundaries and its
# distance over time. Pause stops the laser, and Record saves a capture. The simulated board gives a frame
# or two a second, and a real one should give some thirty.

# %%
with running, countfree.view(sensor, settings, source="pins") as address:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
        print("the live view answers", page.status)
    if sys.stdin.isatty():
        webbrowser.open(address)
        input(f"It is at {address}. Press Enter to stop. ")

# %% [markdown]
# ![The live view of a virtual board](../images/live-board.png)
#
# ## The same from the command line
#
# The first command prints a port, such as `/dev/pts/3`, and keeps running. Give that port to the others, in
# another terminal. Without `--tdc` the board makes its own scene, and needs no calibration.
#
# ```sh
# countfree virtual-board --tdc --pixels 3 --distance 1 -o board.toml
# countfree calibrate --port /dev/pts/3 --distance 1 --config board.toml -o calibrated.toml
# countfree view --port /dev/pts/3 --source pins --config calibrated.toml
# ```
#
# [On an FPGA](../fpga.md) has the same steps for a real board, and its wiring.
