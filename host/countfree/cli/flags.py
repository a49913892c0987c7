"""Flags that several commands share, and that no settings file holds. They are declared as settings are."""

from pathlib import Path
from typing import Any

import attrs

from ..io.setting_keys import BOARD, BUILD, FAULTS, READING, RUNNING
from ..io.setting_types import (
    FILE,
    FLAG,
    METRES,
    NAME,
    NUMBER,
    SWITCH,
    TIME,
    TIME_OR_PATH,
    WHOLE,
    Group,
    Kind,
)

SCENE = Group("A scene of depth maps", "simulate")
TRANSIENTS = Group("Or a scene of transients", "simulate")
INTRINSICS = Kind(
    "four numbers", lambda values, _: values, "FX FY CX CY", flag_type=tuple[float, float, float, float]
)


@attrs.define(kw_only=True)
class Flags:
    depth: Path | None = SCENE(FILE, "A depth map, a stack of them, a folder or a pattern.")
    depth_scale: float | None = SCENE(NUMBER, "Metres in one unit of a depth map.", "score", needs="depth")
    reflectance: Path | None = SCENE(
        FILE,
        "An image of the surfaces. Default: a folder's colour frames, or white.",
        needs="depth disparity",
    )
    footprint: int | None = SCENE(WHOLE, "Each pixel sees N x N samples of the map.", needs="depth disparity")
    z_depth: bool | None = SCENE(
        SWITCH,
        "The map holds z, as RGB-D sets do, and not distance along each ray.",
        "score",
        needs="depth disparity",
    )
    fov: float | None = SCENE(NUMBER, "Its horizontal field of view, in degrees.", "score", needs="z_depth")
    intrinsics: Any = SCENE(INTRINSICS, "Or its camera, in the map's pixels.", "score", needs="z_depth")
    disparity: Path | None = SCENE(FILE, "A disparity map, in place of a depth map.")
    focal: float | None = SCENE(NUMBER, "Its focal length, in pixels.", needs="disparity")
    baseline: float | None = SCENE(METRES, "Its baseline, in metres.", needs="disparity")
    disparity_offset: float | None = SCENE(NUMBER, "Pixels to add to it. Default: 0.", needs="disparity")
    disparity_scale: float | None = SCENE(NUMBER, "Pixels in one unit of it. Default: 1.", needs="disparity")

    transient: Path | None = TRANSIENTS(FILE, "Transients: rows x cols x bins, with any channels last.")
    transient_bin: float | None = TRANSIENTS(
        TIME_OR_PATH,
        "Their bin, as a time or a path. Default: they span a period.",
        needs="transient",
        python="bin_s",
    )
    transient_start: float | None = TRANSIENTS(
        TIME_OR_PATH, "When their first bin begins, as in 16.7ns or 5m.", needs="transient", python="start_s"
    )
    normalize: bool | None = TRANSIENTS(
        FLAG, "Scale each to the signal (default), or their mean.", needs="transient"
    )
    apply_pulse: bool | None = TRANSIENTS(
        SWITCH, "Blur them with the pulse, as renders need.", needs="transient"
    )

    jitter: float | None = FAULTS(TIME, "Standard deviation of timing jitter.")
    dark_counts: float | None = FAULTS(NUMBER, "Dark counts a second.", python="dark_count_hz")
    afterpulsing: float | None = FAULTS(NUMBER, "Chance of an afterpulse.", python="afterpulse_probability")
    afterpulse_delay: float | None = FAULTS(
        TIME, "Its mean delay from re-arming. Default: 10ns.", needs="afterpulsing"
    )
    second_return: float | None = FAULTS(NUMBER, "Energy of a second return, relative to the first.")
    second_return_distance: float | None = FAULTS(
        METRES, "Metres by which it lies behind. Default: 1.", needs="second_return", python="second_return_m"
    )
    dnl: float | None = FAULTS(NUMBER, "RMS by which the ticks' widths differ from 1, as in 0.3.")

    variable: str | None = READING(NAME, "Which array of the file to read.", "info simulate score study")
    resolution: float | None = READING(
        TIME, "The bin in which delays were recorded, or a MAT file's unit.", "info"
    )
    spc_module: str | None = READING(NAME, "The module that wrote an SPC file, as in SPC-630.", "info")
    beam: str | None = READING(NAME, "An altimeter's beam, as in gt1r. Default: the fullest.", "info plot")
    columns: str | None = READING(NAME, "What a table's columns hold, as in along_m,height_m.", "info plot")

    pipelined: bool | None = BUILD(
        SWITCH, "Pipeline a bank that is not shared.", but="bitstream virtual-board"
    )
    timeout: float | None = BOARD(TIME, "How long to wait before asking again. Default: 1s.", "capture view")
    delay_scale: float | None = BOARD(
        NUMBER, "The TDC's delays over the routed ones. Default: 0.7.", "virtual-board"
    )
    spad_pulse: float | None = BOARD(TIME, "The width of a SPAD's pulse. Default: 10ns.", "virtual-board")
    sync_jitter: float | None = BOARD(TIME, "The sync's jitter, as an RMS. Default: 30ps.", "virtual-board")
    threads: int | None = RUNNING(WHOLE, "Threads to use. Default: one for each core.", "decode design study")
    scheduler: str | None = RUNNING(NAME, "The address of a Dask cluster to work on.", "decode study")
