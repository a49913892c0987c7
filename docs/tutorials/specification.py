# %% [markdown]
# # From a specification to Verilog in your own test bench
#
# You know the range, the accuracy and the laser, and want a pixel. This tutorial finds one, writes its
# Verilog, shines a return on it in a bench of our own, and decodes what it reads out. It needs Icarus
# Verilog (`apt-get install iverilog`), takes about a minute, and writes into the current folder.
#
# ```sh
# python docs/tutorials/specification.py
# ```
#
# ## A specification
#
# A scanning lidar must give 2 cm from 2 to 10 m within half a millisecond, on a grey target in daylight.
# The laser and the lens are given as [physical light](../silicon.md#physical-light). Eye safety is not
# assessed.

# %%
import subprocess
from dataclasses import asdict
from pathlib import Path

import numpy as np

import countfree

parts = countfree.Settings(
    pulse_energy="20pJ",
    fwhm="1ns",
    aperture="10mm",
    divergence="2mrad",
    target_reflectance=0.2,
    ambient_lux=30_000,
    dead_time="40ns",
    focus=True,
)
proposal = countfree.design_pixel(range_m=10, accuracy_m=0.02, frame_time_s=0.5e-3, settings=parts, near_m=2)
print(proposal)
countfree.save_settings("pixel.toml", proposal.settings)
proposal.plot("range.png")

# %% [markdown]
# The first table shows what more area would buy, and what a histogram would cost. The star marks the
# choice. The second shows that the choice keeps its promise from near to far, on grey targets and on white
# ones.
#
# ![Error and share valid against distance](../images/tutorial-range.png)
#
# ## Its Verilog
#
# The package holds the Verilog, a self-checking bench, and [files for other
# tools](../silicon.md#a-package-for-your-flow).

# %%
config = proposal.settings.config()
design = countfree.write_package("ip", config, **proposal.settings.build_options())

# %% [markdown]
# ## A bench of your own
#
# In each clock the pixel takes one *word* of `arrivals`: a bit for each of several ticks, set where a
# photon comes. We draw the photons of a target at 7.5 m, and put the words in a file.

# %%
numbers = np.random.default_rng(0)
flux = countfree.true_transient(
    config, proposal.settings.calibration(), 7.5, proposal.signal, proposal.background
)
arrivals = numbers.poisson(flux, (config.cycles, config.ticks)).reshape(-1, design.lanes) > 0
Path("arrivals.txt").write_text(
    "\n".join("".join("01"[bit] for bit in word[::-1].tolist()) for word in arrivals)
)

# %% [markdown]
# The bench holds the settings still, starts a frame, and gives a word in each clock in which the pixel is
# `sampling`. When it is `done`, it reads the registers. [The data sheet](../pixel.md#ports) explains each
# port.

# %%
held = ", ".join(f".{port}({value})" for port, value in asdict(config.settings).items())
Path("bench.v").write_text(f"""
module bench;
  reg clk = 0, rst = 1, start = 0;
  reg [{design.lanes - 1}:0] words[0:{len(arrivals) - 1}];
  integer word = 0, binner = 0;
  always #5 clk = !clk;
  always @(posedge clk) if (pixel.sampling) word <= word + 1;

  countfree_pixel pixel (
      .clk(clk), .rst(rst), .start(start), .cancel(0), .advance(1), .read_pixel(0), .read_binner(binner),
      .arrivals(pixel.sampling ? words[word] : 0), {held});

  initial begin
    $readmemb("arrivals.txt", words);
    repeat (16) @(negedge clk);
    {{rst, start}} = 2'b01;
    @(negedge clk) start = 0;
    @(posedge pixel.done);
    for (binner = 0; binner < {config.bins - 1}; binner = binner + 1) begin
      repeat (5) @(negedge clk);
      $display("%0d", pixel.boundary);
    end
    $display("%0d %0d %0d", pixel.detections, pixel.window_start, pixel.lock_check);
    $finish;
  end
endmodule
""")
subprocess.run(["iverilog", "-g2005", "bench.v", "ip/countfree_pixel.v"], check=True, capture_output=True)
printed = subprocess.run(["vvp", "a.out"], check=True, capture_output=True, text=True).stdout
*boundaries, detections, window_start, lock_check = map(int, printed.split()[: config.bins + 2])

# %% [markdown]
# ## Depth from the bench
#
# Those few numbers are a capture of one pixel. Our bench took no laser-off count, so we tell the decoder
# the background.

# %%
capture = countfree.Capture(
    config,
    proposal.settings.calibration(),
    np.array([[[boundaries]]]),
    np.array([[[detections]]]),
    window_start=np.array([[[window_start]]]),
    lock_check=np.array([[[lock_check]]]),
)
result = countfree.decode(capture, background=proposal.background)
print(f"the bench's pixel sees {result.distance_m.item():.3f} m")
countfree.plot_pixel(capture, "bench.png", background=proposal.background)

# %% [markdown]
# ![The boundaries that the Verilog read out](../images/tutorial-bench.png)
#
# ## The same from the command line
#
# ```sh
# countfree design --range 10 --accuracy 2cm --frame-time 0.5ms --pulse-energy 20pJ --fwhm 1ns \
#     --aperture 10mm --divergence 2mrad --target-reflectance 0.2 --ambient-lux 30000 \
#     --dead-time 40ns --focus --near 2 -o pixel.toml
# countfree verilog --config pixel.toml --package -o ip
# countfree area --config pixel.toml --liberty your_cells.lib --timing --energy
# ```
