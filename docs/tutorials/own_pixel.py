# %% [markdown]
# # Your own pixel, beside its rivals
#
# This tutorial writes a small pixel, and sweeps it against three rivals in a room. All four get the same
# photons. It takes under a minute. It is also a notebook: open it in Jupyter with
# [Jupytext](https://jupytext.readthedocs.io).
#
# ```sh
# python docs/tutorials/own_pixel.py
# ```
#
# ## The pixel
#
# It has 16 counters. In the first half of the frame they span the period. In the second they move to the
# fullest one and its neighbours. The distance is the centroid of their peak, and a low peak is no surface.

# %%
import numpy as np

import countfree


class TwoSteps:
    def bits(self, config):
        return countfree.Bits(state=16 * 10 + 4, readout=16 * 10 + 4)

    def estimate(self, arrivals):
        config, found = arrivals.config, arrivals.detections()
        early, late = (found.cycle // (config.cycles // 2) == half for half in (0, 1))
        coarse, fine = np.zeros((2, found.pixels, 16))
        np.add.at(coarse, (found.pixel[early], found.tick[early] * 16 // config.ticks), 1)
        start, step = (coarse.argmax(axis=1) - 0.5) * config.ticks / 16, config.ticks / 128
        place = ((found.tick - start[found.pixel]) % config.ticks // step).astype(int)
        np.add.at(fine, (found.pixel[late & (place < 16)], place[late & (place < 16)]), 1)
        peak = (fine - fine.mean(axis=1, keepdims=True) - 4 * np.sqrt(fine)).clip(min=0)
        middle = peak @ (np.arange(16) + 0.5) / np.where(peak.any(axis=1), peak.sum(axis=1), np.nan)
        return arrivals.distance_m(start + middle * step)


# %% [markdown]
# ## The room
#
# Each pixel sees 2 x 2 samples of a depth map, so a slanted surface spreads its return. A pixel on an edge
# has no one truth, and is not scored.

# %%
samples = countfree.write_samples()
depth_m = countfree.load_depth(samples / "depth.png", 0.001)
reflectance = countfree.load_reflectance(samples / "photo.png")
room = countfree.Scene.from_depth(depth_m, signal=30, background=1, reflectance=reflectance, footprint=2)
methods = {"mine": TwoSteps(), "scouts": "scouts", "zoom": "zoom-4", "histogram": "ewh-likelihood"}
pulse = countfree.Calibration(countfree.Pulse.gaussian(1e-9))
comparison = countfree.compare(room, methods, calibration=pulse, sweep={"background": [0.2, 1, 5]})
print(comparison)

# %% [markdown]
# A surface is *found* if its error is under a thirtieth of the range. A *false alarm* is a distance where
# there is no return. Only `scouts` gives a sigma here. To give one, return it beside the distances.

# %%
comparison.save(".")
comparison.plot()

# %% [markdown]
# ![the table as a picture](../images/tutorial-comparison.png)
#
# `comparison["mine"]` has the depth maps, one for each background. [Comparing methods](../comparing.md) has
# the rivals, the other columns, and how to bring only a decoder.
