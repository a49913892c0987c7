# %% [markdown]
# # From an altimeter's track to sea and floor
#
# ICESat-2 is a satellite lidar that counts single photons, by day as well as by night. Over clear, shallow
# water its green light comes back from the surface, and faintly from the floor. This tutorial sends such a
# track through the pixel, and finds both. It takes about half a minute, and writes into the current folder.
#
# ```sh
# python docs/tutorials/altimeter.py
# ```
#
# ## A track
#
# If you have a granule of NASA's product ATL03, or [a table of heights](../recordings.md#altimeters), put
# its name in place of the sample. For a granule, add `beam="gt1r"` or another of its six beams. The sample
# is simulated: 2.8 km of sea that ends on a shore, in daylight.

# %%
import numpy as np

import countfree

photons = countfree.open_recording(countfree.write_samples() / "track.csv")
print(*(f"{name}: {text}" for name, text in photons.notes.items()), sep="\n")
print(f"pulse: {photons.calibration.pulse.fwhm_s * 1e9:.1f} ns")

# %% [markdown]
# The spacing of the shots, the window of heights and the width of the pulse all came from the file.
#
# ## Through the pixel
#
# Each frame takes 100 shots, which is 70 m of track. Of their few hundred photons, the pixel keeps 31
# boundaries and a count. A notice says that some photons share a tick: the satellite has 16 detectors for a
# beam, and our pixel has one.

# %%
capture = countfree.replay(photons)
print(capture)

# %% [markdown]
# ## Sea and floor
#
# `returns=2` looks for a second surface under the first. An altimeter's result has heights as well as
# distances.

# %%
result = countfree.decode(capture, returns=2)
floor = np.isfinite(result.second_height_m) & (result.second_sigma_m < 1)
print(f"the sea lies at {np.nanmedian(result.height_m):.2f} m; {floor.sum()} frames show its floor")
countfree.plot_result(result, "profile.png", photons=photons)

# %% [markdown]
# ![The heights that were found, over the track's photons](../images/tutorial-profile.png)
#
# Where the floor sends back only a few photons, it is missed, or comes with a large sigma. Light is slower
# in water, so the floor is really nearer than it seems: multiply its depth by about 0.75. countfree does
# not correct for that.
#
# ## On measured photons
#
# These are the same steps on a real daylight track from ICESat-2, which is [other people's
# data](../verification.md#real-measurements). Its table has no header, so a notice says that the two
# columns are taken for distance along the track and height.
#
# ```sh
# countfree replay photons.csv -o track.h5
# countfree decode track.h5 --returns 2 -o track.npz
# countfree plot track.npz --photons photons.csv -o profile.png
# countfree export track.npz -o heights.csv
# ```
#
# ![Sea, floor and land in a real track](../images/icesat2.png)
#
# Heights there are above the WGS 84 ellipsoid, which lies 44 m above this sea. Beyond 4.3 km the land rises
# out of the window, and the decoder rightly gives no answer. [The decoder's
# checks](../decoder-checks.md#real-measurements) say how many of the floors it finds.
