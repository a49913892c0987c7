"""Becker & Hickl's SPC files, in the 32-bit FIFO format of the SPC-13x, -15x and -8xx modules."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.extras import require_extra
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig

from ..files.containers.npy import stream_values
from ..files.containers.reading import reading
from ..notices import notice
from .recording import RECORDS_AT_ONCE, Events, ReadOptions, Recording, cycles_of

_RECORD = np.dtype("<u4")
_ADC_STEPS = 4096


def open_spc(file: Path, options: ReadOptions) -> Recording:
    require_extra("formats", "tttrlib", "phconvert")
    import tttrlib

    count, spare_bytes = divmod(file.stat().st_size - _RECORD.itemsize, _RECORD.itemsize)
    with file.open("rb") as stream:
        header = stream.read(_RECORD.itemsize)
    if spare_bytes or count < 0:
        raise ConfigError(
            "it ends in the middle of a record, so it is truncated or not in the 32-bit format: copy it again"
        )
    # The first word's low 24 bits are the macro time clock, in tenths of a nanosecond.
    clock_s = real_number(
        "its macro time clock (s)", int.from_bytes(header[:3], "little") * 1e-10, 1e-10, 1e-3
    )
    resolution_s = options.resolution_s or _resolution_in_set_file(file)

    notice(
        f"{file} does not tell its laser period; the default is its macro time clock, {format_time(clock_s)}"
    )

    def events(config: SensorConfig) -> Iterator[Events]:
        overflowed = 0
        with file.open("rb") as stream, tempfile.TemporaryDirectory() as folder:
            stream.seek(len(header))
            for raw in stream_values(stream, _RECORD, count, RECORDS_AT_ONCE):
                # tttrlib reads whole files, so it gets one piece at a time. A made-up last photon
                # at time 0 comes out at the sum of the piece's overflows.
                piece = Path(folder) / "piece.spc"
                piece.write_bytes(header + raw.tobytes() + bytes(_RECORD.itemsize))
                decoded = tttrlib.TTTR(str(piece), "SPC-130")
                macro = np.array(decoded.macro_times, np.int64) + overflowed
                overflowed, photon = int(macro[-1]), np.flatnonzero(np.array(decoded.event_types)[:-1] == 0)
                cycle = cycles_of(macro, clock_s, config)
                # The converter runs from the photon to the next sync, so whole periods mean nothing.
                delay_s = np.array(decoded.micro_times)[photon] * resolution_s % config.period_s
                yield Events(
                    cycle[photon],
                    delay_s,
                    np.array(decoded.routing_channels)[photon],
                    None,
                    int(cycle[-2:].max()),
                )

    return Recording(
        file, "Becker & Hickl SPC", events, resolution_s=resolution_s, config=SensorConfig(clock_s)
    )


def _resolution_in_set_file(file: Path) -> float:
    from phconvert import bhreader

    companion = next(
        (path for path in (file.with_suffix(".set"), file.with_suffix(".SET")) if path.exists()), None
    )
    if companion is None:
        raise ConfigError(
            "it does not hold its own time resolution: put its .set file beside it, or give --resolution"
        )
    with reading(companion, "a Becker & Hickl set-up file"):
        setup = bhreader.load_set(companion)["setup"]
        return real_number("its TAC range (s)", setup["SP_TAC_R"] / setup["SP_TAC_G"], 1e-12, 1) / _ADC_STEPS
