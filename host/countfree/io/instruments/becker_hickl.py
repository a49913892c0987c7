"""Becker & Hickl's SPC files, with the SET files that describe them."""

import re
from collections.abc import Iterator
from pathlib import Path

from countfree_emulator.common.array_types import Longs
from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig

from ...notices import notice
from ..formats.npy import stream_values
from ..formats.read_errors import reading
from ..recordings.clocks import MacroClock, period_behind
from ..recordings.recording import RECORDS_AT_ONCE, Events, ReadOptions, Recording
from .spc_layouts import SPC_130, Fields, Layout, fitting_layouts, layouts_of_module

_MOST_SET_BYTES = 1 << 22
_MODULE_OF_CODE = {
    **dict(
        enumerate(
            ["130", "600", "630", "700", "730", "830", "140", "930", "150", "DPC-230", "130EM", "160"], 0x20
        )
    ),
    0x2E: "150N",
    **dict(enumerate(["150NX", "160X", "160PCIE", "130EMN", *["180N"] * 4, *["130IN"] * 3], 0x80)),
    **dict(enumerate(["QC-104", "QC-004", "QC-106", "QC-006"], 0x8B)),
}


def open_spc(file: Path, options: ReadOptions) -> Recording:
    module, range_s = _set_file_of(file, needs_range=not options.resolution_s)
    layout = _layout_of(file, options.spc_module or module)
    size = layout.record.itemsize
    count, spare_bytes = divmod(file.stat().st_size - size, size)
    if spare_bytes:
        notice(f"{file} is truncated in the middle of a record; reading the {count:,} before it")
    with file.open("rb") as stream:
        clock_s = real_number("its macro time clock (s)", layout.clock_s(stream.read(size)), 1e-10, 1e-3)
    if not (resolution_s := options.resolution_s or range_s / layout.delay_steps):
        raise ConfigError(
            "it does not hold its own time resolution: put its .set file beside it, or give "
            f"{named('resolution_s')}"
        )

    def pieces() -> Iterator[tuple[Fields, Longs]]:
        wraps = 0
        with file.open("rb") as stream:
            stream.seek(size)
            for records in stream_values(stream, layout.record, count, RECORDS_AT_ONCE):
                fields = layout.fields(records)
                yield fields, layout.times(fields, wraps)
                wraps += int(fields.wraps.sum())

    def events(config: SensorConfig) -> Iterator[Events]:
        clock, gaps = MacroClock(clock_s, config), 0
        for fields, macro in pieces():
            # A delay is measured to the next sync, so whole periods mean nothing.
            cycle, delay_s = clock.cycles(
                macro, fields.delay_steps * resolution_s % config.period_s, fields.photon
            )
            photon, marker, gaps = fields.photon, fields.marker, gaps + int(fields.after_gap.sum())
            markers = cycle[marker], fields.channel[marker]
            yield Events(
                cycle[photon], delay_s[photon], fields.channel[photon], None, clock.horizon, *markers
            )
        if gaps:
            notice(
                f"{file} lost photons in {gaps:,} places, where the module's buffer was full: its "
                "counts are too low"
            )

    period_s = next(
        (
            period_behind(macro[f.photon], clock_s, f.delay_steps[f.photon] * resolution_s)
            for f, macro in pieces()
        ),
        None,
    )
    default = (
        f"the {format_time(period_s)} that its photons show"
        if period_s
        else f"its macro time clock, {format_time(clock_s)}"
    )
    notice(f"{file} does not tell its laser period; the default is {default}")
    config = SensorConfig(period_s or clock_s)
    return Recording(
        file,
        "Becker & Hickl SPC",
        events,
        resolution_s=resolution_s,
        config=config,
        notes={"layout": layout.name},
    )


def _layout_of(file: Path, module: str | None) -> Layout:
    if module:
        possible = layouts_of_module(module)
        if not possible:
            raise ConfigError(
                f"files of the module {module} are not read: only those of SPC-130 to -180, -600, -630, "
                "-830 and -QC are"
            )
        return (fitting_layouts(file, possible) or possible)[0]
    found = fitting_layouts(file)
    if not found:
        raise ConfigError(
            "it is damaged, or its records fit no layout that is read: put its .set file beside it, or "
            f"give {named('spc_module')}"
        )
    if found != [SPC_130]:
        notice(
            f"no .set file names the module that wrote {file}; reading it as {found[0].name}, which its "
            f"records fit (see {named('spc_module')})"
        )
    return found[0]


def _set_file_of(file: Path, needs_range: bool) -> tuple[str | None, float]:
    """The module, and the time that its converter spans; None and 0 for what is not known."""
    companion = next(
        (path for path in (file.with_suffix(".set"), file.with_suffix(".SET")) if path.exists()), None
    )
    if companion is None:
        return None, 0.0
    with reading(companion, "a Becker & Hickl set-up file"), companion.open("rb") as stream:
        content = stream.read(_MOST_SET_BYTES)
        module = _MODULE_OF_CODE.get((int.from_bytes(content[:2], "little") & 0xFF0) >> 4)
        if not needs_range:
            return module, 0.0
        values = dict(re.findall(rb"\[SP_TAC_([RG]),\w,([^\]]+)\]", content))
        if b"R" not in values:
            raise ConfigError(
                f"it does not give the converter's range, SP_TAC_R: give {named('resolution_s')}"
            )
        return module, real_number(
            "its TAC range (s)", float(values[b"R"]) / float(values.get(b"G", 1)), 1e-12, 1
        )
