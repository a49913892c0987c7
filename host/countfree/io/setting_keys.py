"""Every setting, declared once. Its flag, its key in a settings file and its row in the manual follow."""

from typing import Any

import attrs

from countfree_emulator.kinds.rules import RULES

from .setting_types import (
    ANGLE,
    ARRAY,
    ENERGY,
    FLAG,
    LENGTH,
    METRES,
    NUMBER,
    NUMBERS,
    POWER,
    SAMPLES,
    SPAN,
    TIME,
    TIMES,
    WHOLE,
    WORD,
    Group,
    declared_in,
)

_BUILD, _DECODE = "area verilog cosim bitstream virtual-board", "simulate replay decode capture view"
_LIT = "simulate capture view design area virtual-board study"
LIGHT = Group("Light", _LIT)
OPTICS = Group("Physical light, in place of signal and background", _LIT)
READING = Group("Reading files", "replay calibrate capture")
SENSOR = Group("The sensor", f"{_DECODE} {_BUILD} design")
PIXEL = Group("The kind of pixel", SENSOR.commands)
STEPPING = Group("Its stepping, in detail", f"{_DECODE} {_BUILD}")
SCHEDULE = Group("Its schedule of steps", STEPPING.commands)
BUILD = Group("Its build", _BUILD)
CALIBRATION = Group("The pulse and the optics' calibration", _DECODE)
FAULTS = Group("Cover glass, and faults of the detector", "simulate")
WHOLE_ARRAY = Group("The whole array", "area design")
RUNNING = Group("Where it runs", "simulate")
BOARD = Group("A board", "")
STORED = Group("In files alone", "")


@attrs.define(kw_only=True, slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class Keys:
    """None stands for one that is not set. A time is in seconds, and every other quantity in SI units."""

    distance: float | None = LIGHT(METRES, "Distance of a wall, in metres.", but="design study")
    signal: float | None = LIGHT(NUMBER, "Laser arrivals a cycle; with a depth map, from white at 1 m.")
    background: float | None = LIGHT(NUMBER, "Ambient arrivals a cycle.")
    seed: int | None = LIGHT(WHOLE, "The same seed gives the same photons. Default: 0.", "cosim")

    pulse_energy: float | None = OPTICS(ENERGY, "The energy of a laser pulse, as in 5nJ.")
    power: float | None = OPTICS(POWER, "The laser's mean power, as in 20mW.")
    wavelength: float | None = OPTICS(LENGTH, "The laser's wavelength. Default: 905nm.")
    divergence: float | None = OPTICS(ANGLE, "The beam's full angle, as in 2mrad or 30deg.")
    aperture: float | None = OPTICS(LENGTH, "The lens's diameter. Alone: a pixel sees just the beam.")
    f_number: float | None = OPTICS(NUMBER, "The lens's f-number, for a pixel that sees part of the beam.")
    pixel_pitch: float | None = OPTICS(LENGTH, "The pixel's pitch, as in 10um. It goes with the f-number.")
    efficiency: float | None = OPTICS(NUMBER, "Share of the photons at the lens detected. Default: 0.1.")
    filter_width: float | None = OPTICS(LENGTH, "The optical filter's pass band. Default: 10nm.")
    target_reflectance: float | None = OPTICS(
        NUMBER, "Default: 1, white. A retroreflector has more.", python="reflectance"
    )
    ambient_lux: float | None = OPTICS(NUMBER, "Sunlight. Full sun is 100000.")

    channel: int | None = READING(WHOLE, "A recording's channel, counted from 0.")
    sync_channel: int | None = READING(WHOLE, "The channel on which the laser's sync was recorded.", "info")
    decimal: str | None = READING(
        WORD, 'The decimal mark of text tables, "." or ",".', f"{_DECODE} info plot score study"
    )

    period: float | None = SENSOR(TIME, "Laser period. Default: 100ns, or a recording's own.", "calibrate")
    ticks: int | None = SENSOR(WHOLE, "Ticks in a period. Default: 256.", "calibrate")
    bins: int | None = SENSOR(WHOLE, "Bins of the equi-depth histogram. Default: 32.")
    dead_time: float | None = SENSOR(
        TIME, "The SPAD's dead time, or the timer's behind several. Default: 75ns.", "calibrate"
    )
    spads: int | None = SENSOR(WHOLE, "SPADs that share a pixel's light and its timer. Default: 1.")
    spad_dead_time: float | None = SENSOR(TIME, "The dead time of each of several SPADs.")
    gate: Any = SENSOR(SPAN, "The span of the period that counts, as behind cover glass.", "calibrate info")
    cycles: int | None = SENSOR(WHOLE, "Laser cycles in a frame. Default: 2500.", "calibrate")
    laser_off_cycles: int | None = SENSOR(
        WHOLE, "Cycles that count the background. Default: half.", but="replay"
    )
    mode: str | None = SENSOR(WORD, "free-running (default), synchronous, or gated, with focus or scouts.")

    rule: str | None = PIXEL(
        WORD, f"How binners step: {', '.join(RULES)}. Default: gap, or paced with a window."
    )
    focus: bool | None = PIXEL(FLAG, "Lock a window on the return, and keep the bins within it.")
    scouts: int | None = PIXEL(WHOLE, "Find the return by so many scouts, in place of focus. 4 bins will do.")
    window: float | None = PIXEL(TIME, "The window that focus or scouts place. Default: to suit the pulse.")

    reach: float | None = STEPPING(TIME, "How far from a scout a stamp counts. Default: 0.7 pulse widths.")
    reward: int | None = STEPPING(WHOLE, "What such a stamp adds to a scout's score. Any other takes 1 off.")
    score_bits: int | None = STEPPING(WHOLE, "Width of a scout's score.")
    dither: bool | None = STEPPING(FLAG, "Vary the stamp's fraction in each cycle. Default: on.", "design")
    fraction_bits: int | None = STEPPING(WHOLE, "Bits of a control value below a tick.", "design")
    counter_bits: int | None = STEPPING(WHOLE, "Width of the detection counter.", "design")

    photons: float | None = SCHEDULE(NUMBER, "Detections a frame to choose it for. Default: the cycles.")
    first_step: float | None = SCHEDULE(
        NUMBER, "The first stage's step, in ticks.", python="first_step_ticks"
    )
    stages: int | None = SCHEDULE(WHOLE, "Stages of the schedule; each halves the step.")
    doublings: int | None = SCHEDULE(WHOLE, "Stages that are twice as long as the one before.")
    most_halvings: int | None = SCHEDULE(WHOLE, "Most halvings of the step by the gap rule.")

    lanes: int | None = BUILD(WHOLE, "Ticks a clock. Default: the board's, or the most up to 32.")
    sharing: int | None = BUILD(WHOLE, "Binners that share one adder. Default: the board's, or 1.")
    narrow: bool | None = BUILD(
        FLAG, "Make the registers of dead time and cycles just wide enough.", but="bitstream virtual-board"
    )

    fwhm: float | None = CALIBRATION(
        TIME, "A Gaussian pulse's width. Default: 0.25ns.", f"{_BUILD} design calibrate"
    )
    pulse: Any = CALIBRATION(SAMPLES, "A measured pulse, in place of the Gaussian.", "design")
    pulse_bin: float | None = CALIBRATION(
        TIME, "The time between its samples, unless its file says.", "design"
    )
    time_offset: float | None = CALIBRATION(TIME, "When a surface at distance zero would answer.")
    range_start: float | None = CALIBRATION(
        METRES, "Nearer returns are read as one period farther. To ignore them, use --gate."
    )
    white_signal: float | None = CALIBRATION(NUMBER, "Signal of a white surface at 1 m, for reflectance.")

    timing_error: float | None = CALIBRATION(
        TIME, "The standard error of the timer's calibration. It is added to sigma.", but=_DECODE
    )

    array: Any = WHOLE_ARRAY(ARRAY, "Also give the area, power and read-out of so many pixels.")
    frame_rate: float | None = WHOLE_ARRAY(NUMBER, "Its frames a second. Default: one after another.")

    glass: float | None = FAULTS(NUMBER, "Laser arrivals a cycle from cover glass.", "design")
    glass_distance: float | None = FAULTS(METRES, "Its distance. Default: 1cm.", "design", python="glass_m")

    backend: str | None = RUNNING(
        WORD, "emulator (default), golden, verilator or icarus.", "replay", "compare"
    )

    sync_divider: int | None = BOARD(
        WHOLE,
        "Laser pulses to each of the sync pin's. Default: by the period.",
        "calibrate capture view virtual-board",
    )
    design_hash: int | None = BOARD(WHOLE, "Refuse any bitstream but this one, from report.json.", "capture")

    gate_start: float | None = STORED(TIME, "When in the period a recording's timer starts to record.")
    gate_stop: float | None = STORED(TIME, "When it stops.")
    tick_widths: Any = STORED(NUMBERS, "Of an uneven timer: each tick's width, over their mean.")
    channel_offsets: Any = STORED(TIMES, "With a TDC: when each channel sees a surface at distance zero.")
    tap_time: float | None = STORED(TIME, "The delay of a TDC's tap when those offsets were measured.")
    lead_taps: Any = STORED(NUMBERS, "How much of each offset lies within the chip and drifts, in taps.")
    small: bool | None = BUILD(
        FLAG,
        "No spare bits; and focus, 8 bins and one adder, or with scouts 4 bins.",
        but="verilog cosim bitstream virtual-board",
    )


SETTINGS = declared_in(Keys)
