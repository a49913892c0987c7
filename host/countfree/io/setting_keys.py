"""The keys of a settings file, which are also flags: what each means, and how its value is written."""

import math
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.units import (
    format_quantity,
    format_time,
    parse_metres,
    parse_quantity,
    parse_time_s,
)

_UNITS = "J", "W", "m", "rad"


class Setting(NamedTuple):
    kind: Literal[
        "time", "whole", "number", "metres", "text", "flag", "file", "times", "numbers", "J", "W", "m", "rad"
    ]
    group: Literal["Sensor", "Stepping", "Calibration", "Light", "Other"]
    meaning: str


SETTINGS = {
    "period": Setting("time", "Sensor", "Laser period. Default: 100ns, or a recording's own."),
    "ticks": Setting("whole", "Sensor", "Ticks in a period. Default: 256."),
    "bins": Setting("whole", "Sensor", "Bins of the equi-depth histogram. Default: 32."),
    "dead_time": Setting("time", "Sensor", "The SPAD's dead time. Default: 75ns."),
    "cycles": Setting("whole", "Sensor", "Laser cycles in a frame. Default: 2500."),
    "laser_off_cycles": Setting(
        "whole", "Sensor", "Cycles of background counting. Default: half the cycles."
    ),
    "mode": Setting(
        "text",
        "Sensor",
        "free-running (default), synchronous, or gated, which implies --focus unless there are --scouts.",
    ),
    "rule": Setting("text", "Stepping", "gap (default), paced, proportional or markov."),
    "focus": Setting(
        "flag",
        "Stepping",
        "Lock a window on the return, and keep the bins within it. It implies --rule paced.",
    ),
    "scouts": Setting(
        "whole", "Stepping", "Find the return by so many scouts, in place of focus. Use with --bins 4."
    ),
    "window": Setting(
        "time", "Stepping", "The window that focus or scouts place. Default: to suit the pulse."
    ),
    "reach": Setting(
        "time", "Stepping", "How far from a scout a stamp counts for it. Default: 0.7 pulse widths."
    ),
    "reward": Setting(
        "whole", "Stepping", "What a stamp within its reach adds to a scout's score. Any other takes 1 off."
    ),
    "score_bits": Setting("whole", "Stepping", "Width of a scout's score."),
    "small": Setting(
        "flag", "Stepping", "No spare bits; and focus, 8 bins and one adder, or with scouts 4 bins."
    ),
    "dither": Setting("flag", "Stepping", "Vary the stamp's fraction from cycle to cycle. Default: on."),
    "photons": Setting(
        "number", "Stepping", "Detections a frame to choose the schedule for. Default: the cycles."
    ),
    "first_step": Setting("number", "Stepping", "The first stage's step, in ticks."),
    "stages": Setting("whole", "Stepping", "Stages of the schedule; each halves the step."),
    "doublings": Setting("whole", "Stepping", "Stages that are twice as long as the one before."),
    "most_halvings": Setting("whole", "Stepping", "Most halvings of the step by the gap rule."),
    "fraction_bits": Setting("whole", "Stepping", "Bits of a control value below a tick."),
    "counter_bits": Setting("whole", "Stepping", "Width of the detection counter."),
    "fwhm": Setting("time", "Calibration", "Width of a Gaussian pulse. Default: 0.25ns."),
    "pulse": Setting("file", "Calibration", "A measured pulse, in place of the Gaussian."),
    "pulse_bin": Setting(
        "time", "Calibration", "The time between a measured pulse's samples, unless its file says."
    ),
    "time_offset": Setting("time", "Calibration", "When a surface at distance zero would answer."),
    "range_start": Setting("metres", "Calibration", "The least distance to report, in metres. Default: 0."),
    "white_signal": Setting("number", "Calibration", "Signal of a white surface at 1 m, for reflectance."),
    "pulse_energy": Setting("J", "Light", "The energy of a laser pulse, as in 5nJ, in place of --signal."),
    "power": Setting("W", "Light", "The laser's mean power, as in 20mW, in place of --signal."),
    "wavelength": Setting("m", "Light", "The laser's wavelength. Default: 905nm."),
    "divergence": Setting("rad", "Light", "The beam's full angle, as in 2mrad or 30deg."),
    "aperture": Setting("m", "Light", "The lens's diameter, as in 10mm. Alone: a pixel sees just the beam."),
    "f_number": Setting("number", "Light", "The lens's f-number, for a pixel that sees part of the beam."),
    "pixel_pitch": Setting("m", "Light", "The pixel's pitch, as in 10um. It goes with --f-number."),
    "efficiency": Setting("number", "Light", "Share of the photons at the lens detected. Default: 0.1."),
    "filter_width": Setting("m", "Light", "The optical filter's pass band. Default: 10nm."),
    "target_reflectance": Setting(
        "number", "Light", "The target's reflectance, from 0 to 1. Default: 1, which is white."
    ),
    "ambient_lux": Setting("number", "Light", "Sunlight, in place of --background. Full sun: 100000."),
    "sharing": Setting("whole", "Other", "Binners that share one adder, in the Verilog of a pixel."),
    "lanes": Setting("whole", "Other", "Ticks that the Verilog of a pixel takes in each clock."),
    "narrow": Setting("flag", "Other", "Make the registers of dead time and cycles just wide enough."),
    "gate_start": Setting("time", "Other", "When in the period a recording's timer starts to record."),
    "gate_stop": Setting("time", "Other", "When in the period a recording's timer stops recording."),
    "background": Setting("number", "Other", "Ambient arrivals a cycle."),
    "signal": Setting("number", "Other", "Laser arrivals a cycle; with a depth map, from white at 1 m."),
    "distance": Setting("metres", "Other", "Distance of a wall, in metres."),
    "seed": Setting("whole", "Other", "The same seed gives the same photons. Default: 0."),
    "backend": Setting("text", "Other", "emulator (default), golden, verilator or icarus."),
    "channel": Setting("whole", "Other", "A recording's channel, counted from 0."),
    "sync_channel": Setting(
        "whole", "Other", "The channel on which a time tagger recorded the laser's sync."
    ),
    "sync_divider": Setting(
        "whole",
        "Other",
        "With a sync pin: laser pulses to each pulse of the sync. Default: 1, or by --period.",
    ),
    "decimal": Setting("text", "Other", 'The decimal mark of text tables, "." or ",", where it is in doubt.'),
    "design_hash": Setting("whole", "Other", "The only bitstream that these settings are for."),
    "channel_offsets": Setting(
        "times", "Other", "With a TDC: when each channel sees a surface at distance zero."
    ),
    "tap_time": Setting("time", "Other", "The delay of a TDC's tap when the channel offsets were measured."),
    "lead_taps": Setting(
        "numbers", "Other", "How much of each channel offset lies within the chip and drifts, in taps."
    ),
}


def parse_whole(value: Any) -> int:
    """A whole number, however it is written: 1000000, 1_000_000 or 1e6."""
    number = Decimal(str(value))
    if not number.is_finite() or number.adjusted() > 30 or number != number.to_integral_value():
        raise ValueError(value)
    return int(number)


def written(name: str, value: Any) -> Any:
    if SETTINGS[name].kind == "times":
        return ["none" if math.isnan(time_s) else format_time(time_s) for time_s in value]
    if SETTINGS[name].kind in _UNITS:
        return format_quantity(value, SETTINGS[name].kind)
    return format_time(value) if SETTINGS[name].kind == "time" else value


def parsed(name: str, value: Any) -> Any:
    kind = SETTINGS[name].kind
    if kind == "time":
        return parse_time_s(str(value), name)
    if kind == "metres":
        return parse_metres(value, name)
    if kind in _UNITS:
        return parse_quantity(str(value), kind, name)
    if kind == "times" and isinstance(value, list):
        return [
            math.nan if each == "none" else real_number(name, parse_time_s(str(each), name), -1, 1)
            for each in value
        ]
    if kind == "numbers" and isinstance(value, list):
        return [real_number(name, each, -1e9, 1e9) for each in value]
    if kind == "file" and isinstance(value, list) and all(type(sample) in (int, float) for sample in value):
        return value
    if kind in ("text", "file") and isinstance(value, str):
        return value if kind == "file" else value.strip().casefold().replace("_", "-").replace(" ", "-")
    if kind == "flag" and str(value).strip().casefold() in ("true", "false"):
        return str(value).strip().casefold() == "true"
    if kind in ("whole", "number") and not isinstance(value, bool):
        try:
            if kind == "number":
                return float(value)
            return parse_whole(value)
        except (TypeError, ValueError, ArithmeticError):
            pass
    wanted = {"whole": "a whole number", "number": "a number", "flag": "true or false"}.get(
        kind, "a list" if kind in ("times", "numbers") else "text"
    )
    raise ConfigError(f"{name} must be {wanted}, not {value!r}")
