"""The sensors that the judge is trained on, with their pulses, their light and their flaws."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import emulate
from countfree_emulator.kinds.rules import RULES
from countfree_emulator.light.pulse import FWHM_PER_SIGMA, Pulse
from countfree_emulator.light.scene import MAX_FLUX

from ..instrument import Instrument
from ..pixels import Pixels
from ..records import Records
from ..shadow import glass_flux
from .ground import ground_photons
from .setup import Flaws, Setup
from .surfaces import draw_kinds, draw_signals, light_of

# How many of each family are drawn. Its place here seeds it, so add a new one at the end.
COUNTS = {"paper's": 1300, "outdoor": 180, "recording": 900, "long": 220, "any": 4800, "indoor": 600}
COUNTS |= {"altimeter": 200, "track": 900, "several SPADs": 600, "behind glass": 400}
_PLAIN, _OF_CHIPS = list(COUNTS)[:7], ["several SPADs", "behind glass"]
# Each world has weights of its own. A track has no fog and no glare. Sharing one network with the chips
# cost plain sensors some of their accuracy.
WORLDS = {"surfaces": _PLAIN, "chips": _PLAIN + _OF_CHIPS, "tracks": ["track"]}
_PIXELS: list[dict[str, Any]] = [
    *({"rule": rule} for rule in ("gap", "gap", "gap", "paced", "paced")),
    *({"focus": True, "mode": mode} for mode in ("free-running", "free-running", "gated")),
    *({"scouts": 4, "bins": 4, "mode": mode} for mode in ("free-running",) * 3),
    *({"scouts": 4, "bins": 4, "mode": "gated"}, {"rule": "proportional"}, {"rule": "markov"}),
    *({"rule": rule, "mode": "synchronous"} for rule in ("gap", "paced")),
]
_PIXELS += [{"rule": rule} for rule in RULES if {"rule": rule} not in _PIXELS]
_MOST_PHOTONS = 1e6


class Sensor(NamedTuple):
    setup: Setup
    background: float
    most_signal: float
    flaws: Flaws
    glass: float = 0.0  # its signal, which the decoder must find

    def seen(self, count: int, numbers: np.random.Generator) -> tuple[Pixels, Records]:
        """So many pixels of the world, and their truth."""
        instrument, cycles = self.setup.instrument, self.setup.config.cycles
        if instrument.overhead:
            photons, rises, truth = ground_photons(instrument, self.background, count, numbers)
            readout = emulate(instrument.config, photons)._replace(laser_off_detections=None)
            return Pixels(instrument, readout, None, rises), truth
        ambient = self.background * instrument.recorded_ticks[1] / instrument.config.ticks
        least = min(max(1, 0.15 * np.sqrt(ambient * cycles)) / cycles, self.most_signal / 10)
        signal = draw_signals(count, least, self.most_signal, numbers)
        return self.lit(draw_kinds(count, numbers), signal, numbers)

    def lit(
        self, kinds: Longs, signal: Floats, numbers: np.random.Generator, alike: bool = False
    ) -> tuple[Pixels, Records]:
        told = self.setup.instrument
        actual = replace(told, pulse=_stretched(told.pulse, self.flaws.pulse_width))
        flux, truth = light_of(actual, kinds, signal, numbers, alike)
        flux += glass_flux(replace(actual, glass=self.glass))
        truth.background = self.background * numbers.uniform(0.85, 1.15, len(kinds))
        return self.setup.emulated(flux, truth.background, int(numbers.integers(2**62)), self.flaws), truth


def draw_sensor(family: str, numbers: np.random.Generator) -> Sensor:
    def between(low: float, high: float) -> float:
        return float(low * (high / low) ** numbers.random())

    def one_of(*choices: Any) -> Any:
        return choices[numbers.integers(len(choices))]

    def chance(share: float) -> bool:
        return bool(numbers.random() < share)

    if family == "track":  # as `replay` chooses it, and now and then with the user's own flags
        span_widths = between(*one_of((50, 250), (64, 2500), (200, 2000)))
        ticks = int(np.clip(2 ** round(np.log2(4 * span_widths) + numbers.normal(0, 0.6)), 256, 8192))
        plain = Pulse.gaussian(ticks / span_widths * 1e-9)
        own = {
            "bins": one_of(*[32] * 14, 16, 64, 64, int(between(8, 128))),
            "dead_time_s": one_of(*[0] * 40, between(1, 4) * plain.fwhm_s),
            "cycles": one_of(*[100] * 4, int(between(25, 600))),
        } | one_of(*[_PIXELS[3]] * 20, _PIXELS[0], one_of(*_PIXELS[5:14]))
        config = SensorConfig(ticks * 1e-9, ticks, laser_off_cycles=0, **own).for_pulse(plain)
        night, day = between(1e-3, 0.05), between(0.05, np.clip(span_widths / 40, 4, 14))
        setup = Setup(Instrument(config, plain, overhead=True), "fitted", True)
        return Sensor(setup, night if chance(0.22) else day, MAX_FLUX, Flaws())
    pixel = one_of(*_PIXELS)
    sensor: dict[str, Any] = {"ticks": 256, "bins": 32, "cycles": 2500}
    dead_periods, most_signal, gate, cell_ticks = 0.75, MAX_FLUX, None, 1.0
    known = one_of(*["counted"] * 7, "fitted", "fitted", "given")
    if family == "paper's":
        pixel, background = one_of(*_PIXELS[: one_of(11, 11, 16)]), between(0.1, 7)
        pulse_ticks = one_of(0.64, 0.64, 0.64, 2.56, 6.4, between(0.4, 8))
        if chance(0.3):
            sensor |= {"bins": one_of(8, 16, 32, 64), "cycles": int(between(400, 8000))}
            pixel = pixel | ({"bins": one_of(2, 4, 8, 8)} if "scouts" in pixel else {})
    elif family == "indoor":
        pixel, background = one_of(*_PIXELS[:12], *_PIXELS[:5], _PIXELS[7], _PIXELS[7]), between(0.2, 5)
        pulse_ticks, dead_periods = between(0.6, 6), one_of(0.75, 0.75, between(0.01, 2.5))
    elif family == "altimeter":
        pixel, known, dead_periods, most_signal = _PIXELS[3], "fitted", 0.0, 10
        sensor = {"ticks": 1024, "bins": one_of(32, 64), "cycles": int(between(60, 200))}
        pulse_ticks, background = between(2, 10), between(0.2, 4)
    elif family == "outdoor":
        sensor["ticks"], dead_periods, pulse_ticks, background = 4096, 0.02, between(3, 6), between(2, 25)
        pixel = one_of(*_PIXELS[5:8], *[{"scouts": 16, "bins": 4}] * 3, *_PIXELS[2:4])
    elif family in ("several SPADs", "behind glass"):
        several = family == "several SPADs" or chance(0.2)
        pixel = one_of(*[each for each in _PIXELS[:12] if not several or each.get("mode") != "gated"])
        sensor["ticks"] = one_of(128, 256, 256, 256, 512, 1024 if several else 256)
        sensor |= {"bins": one_of(8, 16, 32, 32, 32, 64), "cycles": one_of(2500, int(between(200, 8000)))}
        pulse_ticks = one_of(0.64, between(0.6, 8), between(2, 5))
        most_signal = 20 if family == "behind glass" and chance(0.7) else MAX_FLUX
        background, dead_periods = between(0.05, 10 + 40 * several), one_of(0.75, between(0.03, 1.5))
        if several:
            sensor["spads"] = one_of(2, 4, 4, 4, 8, 9, 16, 16, 16, int(between(2, 64)))
            sensor["spad_dead_time_s"] = between(0.03, 1) * sensor["ticks"] * 1e-9
            dead_periods = one_of(0, *[between(2, 26)] * 9) / sensor["ticks"]
    elif family == "recording":  # few photons, as of a scan
        pixel, known, dead_periods = one_of(*_PIXELS[3:5] * 6, *_PIXELS[2:10:3]), "fitted", 0.0
        cycles, photons = one_of(100, 100, int(between(50, 1000)), 2500, 2500), between(0.5, 400)
        sensor = {"ticks": one_of(256, 256, 512, 1024), "bins": one_of(16, 32, 32, 32, 64), "cycles": cycles}
        pulse_ticks, background, most_signal = between(0.6, 16), photons / cycles, min(3000 / cycles, 100)
    else:
        ticks = one_of(16, 64, 128, 128, 256, 256, 256, 320, 500, 500, 1024, 1024, 2048)
        bins = min(one_of(2, 3, 4, 6, 8, 8, 12, 12, 16, 16, 16, 32, 32, 32, 64, 64, 128, 256), ticks // 2)
        sensor = {"ticks": ticks, "bins": bins, "cycles": int(between(*one_of((10, 200), *[(200, 2e4)] * 7)))}
        pulse_ticks = min(between(*one_of((0.1, 0.7), *[(0.6, 8)] * 5, (8, 100))), ticks / 10)
        dead_periods = one_of(0, between(1, 10), *[between(5, 100) / between(30, 2000)] * 10)
        background = one_of(1e-7, between(30, 100), between(1e-3, 0.02), *[between(0.02, 30)] * 17)
        cell_ticks = one_of(2, 2.5, 4, 8, 16) if chance(0.06) and ticks >= 256 else 1.0
        if "scouts" in pixel:
            pixel = pixel | {
                "scouts": one_of(2, 4, 8, 16, 32),
                "bins": min(one_of(2, 3, 4, 4, 4, 8, 16, 32), bins),
            }
        if family == "long":
            sensor["cycles"] = int(between(3e4, 1e7))
            most_signal = one_of(between(2e4, _MOST_PHOTONS), 2e4) / sensor["cycles"]
            background = most_signal * between(1e-3, 1)
            most_signal = most_signal if most_signal < 1 else MAX_FLUX
    ticks = sensor["ticks"]
    if pixel.get("mode") != "synchronous" and ticks >= 128 and chance(0.04 + 0.1 * (family == "recording")):
        span = int(between(max(ticks / 16, 8 * pulse_ticks, 32), ticks)) % ticks
        gate = (one_of(0, int(numbers.integers(ticks - span))), span) if span >= 32 else None
        background *= ticks / span if gate and family == "recording" else 1
    glass = between(0.08, 8) if family == "behind glass" else 0.0
    if glass:
        first, last = (int(1 + between(1.5, most) * pulse_ticks) for most in (5, 3))
        gate = first, ticks - first - last
    measured, lobed = {"any": (0.3, 0.3), "indoor": (0.45, 0.7)}.get(family, (0.08, 0.3))
    pulse = _pulse(pulse_ticks * 1e-9, lobed, numbers) if chance(measured) else None
    pulse = pulse or Pulse.gaussian(pulse_ticks * 1e-9)
    off_cycles = (
        int(sensor["cycles"] * one_of(0.5, 0.5, 0.5, between(0.03, 1))) + 1 if known == "counted" else 0
    )
    timing = {"period_s": ticks * 1e-9, "dead_time_s": dead_periods * ticks * 1e-9}
    config = SensorConfig(**sensor | pixel | timing, laser_off_cycles=off_cycles, dither=not chance(0.03))
    config = config.for_pulse(pulse)
    instrument = replace(Instrument.of(config, Calibration(pulse)), cell_ticks=cell_ticks, gate_ticks=gate)
    flaws = Flaws(
        one_of(between(0.5, 1), *[between(0.9, 1.1)] * 4) if chance(0.15) else 1.0,
        numbers.normal(1, 0.025) if chance(0.1) else 1.0,
        between(0.005, 0.2) if chance(0.1) and config.spads == 1 else 0.0,
        between(0.01, 0.06) if chance(0.06) else 0.0,
        one_of(-1, 1) * between(0.05, 0.4) * max(pulse_ticks, 1) if chance(0.02) else 0.0,
    )
    return Sensor(Setup(instrument, known, not chance(0.04)), background, most_signal, flaws, glass)


def _pulse(fwhm_s: float, lobed_share: float, numbers: np.random.Generator) -> Pulse:
    """As measured: with a tail, perhaps a second lobe, and a rising edge that ends in the noise."""
    time = np.arange(-36, 480) / 12
    shape = np.exp(-0.5 * (time * FWHM_PER_SIGMA) ** 2)
    tail = np.convolve(shape, np.exp(-(time + 3) / (0.3 * 25 ** numbers.random())))[: len(time)]
    shape = shape / shape.sum() + 0.05 * 40 ** numbers.random() * tail / tail.sum()
    if numbers.random() < lobed_share:
        shape += (
            numbers.uniform(0.1, 0.95) * np.pad(shape, (int(20 * 10 ** numbers.random()), 0))[: len(time)]
        )
    pulse = Pulse.measured(shape * (shape > shape.max() * 10 ** numbers.uniform(-7, -2)), fwhm_s)
    return _stretched(pulse, fwhm_s / pulse.fwhm_s)


def _stretched(pulse: Pulse, factor: float) -> Pulse:
    return Pulse(pulse.weights, pulse.bin_s * factor, pulse.start_s * factor)
