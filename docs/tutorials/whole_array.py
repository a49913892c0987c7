# %% [markdown]
# # A whole array, from its specification to its budget
#
# A flash lidar has 192 x 144 pixels behind cover glass, and each pixel has 16 SPADs on one timer. This
# tutorial finds its pixel, adds up the array, and writes a package. It takes under a minute, and writes into
# the current folder.
#
# ```sh
# python docs/tutorials/whole_array.py
# ```
#
# ## The specification
#
# It must give 3 cm from 1.5 to 8 m, 30 times a second, on a white wall indoors. The glass returns more light
# than that wall does at the far end. Eye safety is not assessed.

# %%
import countfree

parts = countfree.Settings(
    array="192x144",
    frame_rate=30,
    pixel_pitch="40um",
    f_number=1.4,
    filter_width="30nm",
    power="1W",
    wavelength="940nm",
    divergence="70deg",
    fwhm="1ns",
    period="100ns",
    ambient_lux=1000,
    spads=16,
    spad_dead_time="10ns",
    glass=0.5,
    scouts=4,
    bins=4,
)
proposal = countfree.design_pixel(8, 0.03, frame_time_s=1 / 30, settings=parts, near_m=1.5)
print(proposal)
countfree.save_settings("array.toml", proposal.settings)

# %% [markdown]
# The search has chosen [the gate](../sensors.md#cover-glass) that shuts the glass out, and the timer's
# dead time. The table of the whole array is the budget, beside that of a
# histogram which does the same job. Its areas are estimates in sky130, a process of 130 nm, and its power is
# good only to a factor of 3.
#
# ## Where the logic goes
#
# The notice says that the logic does not fit under a pixel in that process. The [stream top](../stream.md)
# keeps each pixel's state in RAM instead, beside the array. One engine takes a stamp in each clock, so the
# rate of stamps says how many engines it needs.

# %%
config, calibration = proposal.settings.config(), proposal.settings.calibration()
flux = countfree.true_transient(config, calibration, 8, proposal.signal, proposal.background)
stamps = countfree.perceived_transient(config, flux).sum() / config.period_s * 192 * 144
print(f"a wall at 8 m gives {stamps / 1e9:.0f} G stamps a second, while the laser fires")
countfree.write_package("ip", config, **proposal.settings.build_options())

# %% [markdown]
# That is far more than a few engines take, so an array that is exposed all at once needs its logic in the
# pixel, and a denser process. The folder `ip` has that pixel's Verilog, with its benches.
#
# ## The same from the command line
#
# With your own cells, `area` gives the budget from a synthesised pixel and a simulated frame.
#
# ```sh
# countfree verilog --config array.toml --package -o ip
# countfree area --config array.toml --liberty your_cells.lib --energy
# ```
