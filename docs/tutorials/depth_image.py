# %% [markdown]
# # From a depth image to a scored result
#
# You have a depth image, and want to know what this sensor would make of it. This tutorial simulates the
# photons, decodes the pixels' registers, and compares the result with the image. It takes a few seconds,
# and a minute more the first time, while the decoder compiles. It writes into the current folder.
#
# ```sh
# python docs/tutorials/depth_image.py
# ```
#
# ## A scene
#
# A depth image holds each pixel's distance, here as 16-bit millimetres. We draw a ball in front of a
# sloping wall, with a window in which there is no surface. Put your own file's name in its place.

# %%
import numpy as np
from PIL import Image

import countfree

row, col = np.mgrid[:60, :80]
depth_mm = 5000 + 15 * col
ball = 18**2 - (row - 34) ** 2 - (col - 30) ** 2
depth_mm = np.where(ball > 0, 3500 - 25 * np.sqrt(ball.clip(min=0)), depth_mm)
depth_mm[8:22, 56:72] = 0
Image.fromarray(depth_mm.astype(np.uint16)).save("depth.png")

depth_m = countfree.load_depth("depth.png", scale_m=0.001)

# %% [markdown]
# ## Light, and a sensor
#
# `signal` is the laser photons that a white surface at 1 m returns in one laser cycle. It falls with the
# square of the distance, so 20 leaves 0.8 at 5 m. `background` is the ambient photons in a cycle.
#
# The sensor has the default settings, with [focus](../concepts.md#focus): each pixel zooms in on its
# return. What it reads out is a *capture*.

# %%
scene = countfree.Scene.from_depth(depth_m, signal=20, background=2)
capture = countfree.simulate(scene, countfree.SensorConfig(focus=True), seed=1)
print(capture)

# %% [markdown]
# ## Depth
#
# The decoder sees only the registers. Each pixel gets a distance and its standard error, *sigma*, or else
# NaN and a reason.

# %%
result = countfree.decode(capture)
print(result)
print("in the window:", countfree.Reason(result.reason[0, 15, 64]).name)
countfree.plot_result(result, "maps.png")

# %% [markdown]
# ![Distance, sigma and the other maps, with the window in grey](../images/tutorial-maps.png)
#
# The window is grey, which means invalid. A few empty pixels in a thousand pass for a faint return by
# chance.
#
# ## A score
#
# The score counts the pixels whose true distance is known. Expect an RMSE of a millimetre or two.

# %%
print(countfree.score(result.distance_m, depth_m))
countfree.save_result("result.npz", result)

# %% [markdown]
# ## The same from the command line
#
# ```sh
# countfree simulate --depth depth.png --depth-scale 0.001 --signal 20 --background 2 \
#     --focus -o capture.h5
# countfree decode capture.h5 -o result.npz
# countfree score result.npz --truth capture.h5
# countfree plot result.npz -o maps.png
# ```
#
# [Commands and files](../files.md) lists the other kinds of scene and of output.
