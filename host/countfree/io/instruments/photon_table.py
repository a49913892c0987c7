"""Photon tables, in NPZ or text files."""

import contextlib
import math
import tempfile
import weakref
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Longs
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import MAX_PIXELS

from ...notices import notice
from ..formats.delimited import Table
from ..formats.headers import table_of_numbers, table_with_header
from ..formats.npy import check_numeric, member_headers, read_header, stream_values
from ..formats.read_errors import check_declared_size
from ..formats.text import tidy_name
from ..pixel_columns import place_columns
from ..recordings.clocks import folded
from ..recordings.recording import MAX_CYCLE, RECORDS_AT_ONCE, Events, ReadOptions, Recording
from .atl03 import chosen_beam
from .frame_column import FrameColumn
from .metre_tables import Columns, Pieces, columns_in_metres, open_metres

MAX_UNSORTED_PHOTONS = 1 << 27

_WANTED = (
    "the columns cycle and tick, or cycle and delay_ps, or time_ps; or range_m or height_m, beside shot, "
    "time_s or along_m"
)
_BEAM_NAMES = "beam", "gt", "beam_name", "spot"
_LIMITS = {"channel": 1 << 15, "time_ps": 1 << 64}
_WHOLE = ("cycle", "tick", "frame", "pixel", "row", "col", "channel")


def columns_to_read(names: Collection[str]) -> dict[str, str]:
    """Those of `names` that matter, by what they hold; or none, if they do not make a photon table."""
    in_metres = columns_in_metres(names)
    lengths = tuple(dict.fromkeys(name for name, _ in in_metres.values()))
    for timing in ("cycle", "tick"), ("cycle", "delay_ps"), ("time_ps",), lengths:
        if timing and all(name in names for name in timing):
            on_track = timing is lengths and "height" in in_metres
            places = {} if on_track else place_columns([name for name in names if name not in timing])
            if "pixel" in places:
                spare = ("pixel",) if {"row", "col"} <= places.keys() else ("row", "col")
                places = {place: name for place, name in places.items() if place not in spare}
            return {name: name for name in timing} | places
    return {}


def tell_of_unread(file: Path, names: Collection[str], read: Collection[str]) -> None:
    if unread := [name for name in names if name and name not in read]:
        notice(
            f"{file} has columns that are left unread: {', '.join(unread[:20])}. Those that tell pixels or "
            "frames apart must be called row and col, pixel, or frame"
        )


def open_npz_table(file: Path, options: ReadOptions) -> Recording:
    with zipfile.ZipFile(file) as archive:
        headers = member_headers(archive)
    members = {tidy_name(member): member for member in headers}
    names = columns_to_read(members)
    if not names:
        raise ConfigError(f"a photon table needs {_WANTED}, and it has {', '.join(headers) or 'none'}")
    tell_of_unread(file, members, names.values())
    members = {name: members[column] for name, column in names.items()}
    lengths = {name: math.prod(headers[members[name]].shape) for name in names}
    count = next(iter(lengths.values()))
    for name in names:
        check_numeric(name, headers[members[name]].dtype)
        if lengths[name] not in (1, *headers[members[name]].shape) or lengths[name] != count:
            raise ConfigError(f"its columns must be lists of one length, but have {lengths} values")

    def pieces() -> Iterator[Columns]:
        with zipfile.ZipFile(file) as archive, contextlib.ExitStack() as stack:
            streams = [stack.enter_context(archive.open(f"{members[name]}.npy")) for name in names]
            columns = [stream_values(s, read_header(s).dtype, count, RECORDS_AT_ONCE) for s in streams]
            for values in zip(*columns, strict=True):
                yield dict(zip(names, values, strict=True))

    return open_columns(file, names, pieces, options)


def _text_table(file: Path, options: ReadOptions) -> Table:
    if options.columns:
        table = table_of_numbers(file, options.decimal)
        if len(options.columns) > len(table.names) or not columns_to_read(options.columns):
            raise ConfigError(
                f"{named('columns')} must name up to its {len(table.names)} columns, with {_WANTED}"
            )
        return replace(table, names=options.columns + ("",) * (len(table.names) - len(options.columns)))
    if headed := table_with_header(file, lambda names: bool(columns_to_read(names)), options.decimal):
        return headed
    try:
        bare = table_of_numbers(file, options.decimal)
    except ConfigError:
        bare = None
    if bare and tuple(filter(None, bare.names)) == ("column 1", "column 2"):
        bare = replace(bare, names=("along_m", "height_m", *bare.names[2:]))
        along_m = next(bare.numbers([([0, 1], False)]))[0][0]
        # Whole numbers could as well be cycles, beside delays in any unit.
        if len(along_m) > 1 and (along_m % 1).any() and np.mean(np.diff(along_m) < -1) < 0.05:
            notice(
                f"{file} has no header, so its columns are taken for metres along a track, and heights in "
                f"metres; if they are not, name them with {named('columns')}"
            )
            return bare
    raise ConfigError(
        f"a photon table needs a header line with {_WANTED}, and it has none: add one, or give "
        f"{named('columns')}"
    )


def open_text_table(file: Path, options: ReadOptions) -> Recording:
    table = _text_table(file, options)
    names, beam, in_beam = columns_to_read(table.names), None, None
    if column := next(
        (name for name in _BEAM_NAMES if name in table.names and columns_in_metres(names)), None
    ):
        beam = chosen_beam(file, Counter(map(str.casefold, table.texts(table.place(column)))), options.beam)
        in_beam = (cell.casefold() == beam for cell in table.texts(table.place(column)))
    tell_of_unread(file, table.names, [*names.values(), column or ""])
    # Parsing is the slow part, and the photons are read several times, so keep them as numbers.
    spool, batches = tempfile.TemporaryFile(), []  # noqa: SIM115
    for parts in table.numbers([([table.place(column)], name in _WHOLE) for name, column in names.items()]):
        columns = {name: values for name, (values,) in zip(names, parts, strict=True)}
        if in_beam:
            kept = np.fromiter(in_beam, bool, parts[0].size)
            columns = {name: values[kept] for name, values in columns.items()}
        record = np.dtype([(name, values.dtype) for name, values in columns.items()])
        spool.write((records := np.rec.fromarrays(list(columns.values()), dtype=record)).tobytes())
        batches.append((record, len(records)))

    def pieces() -> Iterator[Columns]:
        place = 0
        for record, count in batches:
            spool.seek(place)
            records, place = np.frombuffer(spool.read(count * record.itemsize), record), spool.tell()
            yield {name: records[name] for name in names}

    weakref.finalize(pieces, spool.close)
    recording = open_columns(file, names, pieces, options)
    return replace(recording, notes={"beam": beam, **recording.notes}) if beam else recording


def open_columns(file: Path, names: Collection[str], pieces: Pieces, options: ReadOptions) -> Recording:
    """`names` are those of `columns_to_read`."""
    if in_metres := columns_in_metres(names):
        return open_metres(file, pieces, in_metres, lambda delays: table_recording(file, delays, options))
    return table_recording(file, pieces, options)


def table_recording(
    file: Path, pieces: Pieces, options: ReadOptions, time_unit_s: float = 1e-12
) -> Recording:
    """A table in time order streams through. Any other is sorted in memory. `time_ps` is in `time_unit_s`."""
    highest: dict[str, float] = {}
    count, in_order, frames = 0, True, FrameColumn()
    before: tuple[Any, Any] = 0, 0
    for columns in pieces():
        time_name = next(iter(columns))
        for name, values in columns.items():
            _check_values(name, values, count)
            highest[name] = max(highest.get(name, 0), values.max().item())
        times = columns[time_name]
        frame = columns.get("frame", np.zeros(len(times), np.int8))
        rising = np.where(frame[1:] == frame[:-1], times[1:] >= times[:-1], frame[1:] > frame[:-1])
        in_order &= bool((frame[0].item(), times[0].item()) >= before and rising.all())
        before, count = (frame[-1].item(), times[-1].item()), count + len(times)
        if "frame" in columns:
            frames.add(frame, times)
    if not count:
        raise ConfigError("it has no photons: check the export")
    rows, cols = int(highest.get("row", 0)) + 1, int(highest.get("col", highest.get("pixel", 0))) + 1
    check_declared_size("its pixel numbers, counted from 0,", (rows, cols), 1, MAX_PIXELS)
    if not in_order and count > MAX_UNSORTED_PHOTONS:
        raise ConfigError(
            f"it has over {MAX_UNSORTED_PHOTONS:,} photons out of time order: sort it by {time_name}"
        )

    def ordered() -> Iterator[Columns]:
        parts = list(pieces())
        whole = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
        order = np.lexsort([whole[name] for name in (time_name, "frame") if name in whole])
        for start in range(0, count, RECORDS_AT_ONCE):
            yield {name: values[order[start : start + RECORDS_AT_ONCE]] for name, values in whole.items()}

    def cycles_of(times: NDArray[Any], config: SensorConfig) -> Longs:
        return folded(times, time_unit_s, config)[0] if time_name == "time_ps" else times.astype(np.int64)

    def events(config: SensorConfig) -> Iterator[Events]:
        if highest.get("tick", 0) >= config.ticks:
            raise ConfigError(
                f"it has tick {highest['tick']:.0f}, but a period has ticks 0 to {config.ticks - 1}: give "
                f"its {named('ticks')}"
            )
        shifted = (
            frames.shifting(partial(cycles_of, config=config), config.cycles) if frames.several else None
        )
        for columns in pieces() if in_order else ordered():
            whole = {name: values.astype(np.int64) for name, values in columns.items() if name in _WHOLE}
            if "time_ps" in columns:
                cycle, delay_s = folded(columns["time_ps"], time_unit_s, config)
            elif "tick" in columns:
                cycle, delay_s = whole["cycle"], (whole["tick"] + 0.5) * config.tick_s
            else:
                cycle, delay_s = whole["cycle"], columns["delay_ps"].astype(np.float64) * 1e-12
            cycle = shifted(whole["frame"], cycle) if shifted else cycle
            nothing = np.zeros_like(cycle)
            pixel = whole.get("row", 0) * cols + whole.get("col", whole.get("pixel", nothing))
            yield Events(cycle, delay_s, whole.get("channel", nothing), pixel, int(cycle[-1]))
        if shifted:  # the last frame is whole, however early its last photon comes
            yield Events(cycle[:0], delay_s[:0], nothing[:0], pixel[:0], frames.spanned * config.cycles - 1)

    resolution_s = None if "tick" in highest else options.resolution_s
    kind = "photon table of absolute times" if time_name == "time_ps" else "photon table"
    config, notes = SensorConfig(), {}
    if frames.several:
        notes["frames"] = f"{frames.spanned:,}, by their column"
        config = replace(
            config, cycles=frames.likely_cycles(partial(cycles_of, config=config), config.cycles)
        )
    absolute = time_name == "time_ps"
    return Recording(
        file,
        kind,
        events,
        (rows, cols),
        resolution_s=resolution_s,
        absolute=absolute,
        config=config,
        notes=notes,
    )


def _check_values(name: str, values: NDArray[Any], photons_before: int) -> None:
    # Swabian's time taggers number a channel's falling edges below zero.
    sound = (values >= (-(1 << 15) if name == "channel" else 0)) & (
        values < np.float64(_LIMITS.get(name, MAX_CYCLE))
    )
    if name in _WHOLE and values.dtype.kind == "f":
        sound &= values == np.floor(values)
    if not sound.all():
        index, kind = int(sound.argmin()), "a whole number" if name in _WHOLE else "a number"
        raise ConfigError(
            f"photon {photons_before + index + 1} has {name} = {values[index]}, which must be {kind}, "
            "0 or more and not huge: correct or delete it"
        )
