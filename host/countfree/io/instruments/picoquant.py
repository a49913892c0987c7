"""PicoQuant's PTU, PT3 and HT3 files. ptufile decodes the records of all three."""

import io
import logging
import struct
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import ptufile
from numpy.typing import NDArray
from ptufile import PtuRecordType

from countfree_emulator.common.array_types import Longs
from countfree_emulator.common.checks import real_number, whole_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.extras import require_extra
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import MAX_PIXELS

from ...notices import notice
from ..formats.npy import stream_values
from ..recordings.clocks import MacroClock, folded, period_behind
from ..recordings.recording import RECORDS_AT_ONCE, Events, Raster, ReadOptions, Recording
from ..recordings.sync_channel import SyncCounter, steady_gap

_RECORD = np.dtype("<u4")
_PICOHARP = (PtuRecordType.PicoHarpT2, PtuRecordType.PicoHarpT3)
_LEGACY_HEAD_BYTES = 1 << 16
_OVERFLOW_BITS, _T3_WRAP = 0x7F, 1024


@dataclass(frozen=True)
class _Records:
    """The 32-bit records of a file."""

    file: Path
    offset: int
    count: int
    record_type: PtuRecordType
    run_lengths: bool = False

    @classmethod
    def checked(cls, file: Path, offset: int, declared: int, record_type: int) -> "_Records":
        present = max(file.stat().st_size - offset, 0) // _RECORD.itemsize
        if declared > present:
            notice(
                f"{file} is truncated; reading the {present:,} records that it holds, of the "
                f"{declared:,} declared"
            )
        elif declared <= 0 < present:
            notice(
                f"{file} declares no records, as when a measurement is cut off; reading the {present:,} "
                "that it holds"
            )
        elif declared < present:
            notice(
                f"{file} has {present - declared:,} records after the {declared:,} declared, which are "
                "left out"
            )
        return cls(
            file, offset, min(declared, present) if declared > 0 else present, PtuRecordType(record_type)
        )

    def decoded(self) -> Iterator[tuple[NDArray[np.uint32], NDArray[Any]]]:
        """Raw and decoded records, in pieces, with times that run on from piece to piece."""
        # ptufile decodes for an open PTU file, so give it a header of just the tags that it consults.
        mode = 3 if self.record_type.name.endswith("T3") else 2
        tags = {"Measurement_Mode": mode, "TTResultFormat_TTTRRecType": self.record_type}
        header = b"".join(
            struct.pack("<32siIq", name.encode(), -1, 0x10000008, value) for name, value in tags.items()
        )
        header += struct.pack("<32siIq", b"Header_End", -1, 0xFFFF0008, 0)
        decoder = ptufile.PtuFile(io.BytesIO(b"PQTTTR\0\0" + b"1.0.00\0\0" + header))
        # A made-up last photon at time 0 comes out at the sum of the piece's overflows.
        probe, overflowed = np.uint32(1 << 28 if self.record_type in _PICOHARP else 0), np.uint64(0)
        with self.file.open("rb") as stream:
            stream.seek(self.offset)
            for raw in stream_values(stream, _RECORD, self.count, RECORDS_AT_ONCE):
                records = decoder.decode_records(np.append(raw, probe))
                records["time"] += overflowed
                if self.run_lengths:
                    more = np.where(raw >> 25 == _OVERFLOW_BITS, raw & 0xFFFFFF, 0).astype(np.uint64)
                    records["time"] += np.cumsum(np.append(more, np.uint64(0))) * np.uint64(_T3_WRAP)
                overflowed = records["time"][-1]
                # An overflow's low bits are a count, which ptufile adds to its time.
                if records["channel"][-2] < 0 and not records["marker"][-2]:
                    records["time"][-2] = overflowed
                yield raw, records[:-1]


def open_ptu(file: Path, options: ReadOptions) -> Recording:
    # ptufile logs what we raise or give notice of ourselves.
    logging.getLogger("ptufile").addHandler(logging.NullHandler())
    with ptufile.PtuFile(file) as ptu:
        tags = ptu.tags
        declared, record_type = (
            int(tags.get("TTResult_NumberOfRecords", 0)),
            tags["TTResultFormat_TTTRRecType"],
        )
        records = _Records.checked(file, ptu.record_offset, declared, record_type)
        unit_s = real_number("its global resolution (s)", tags["MeasDesc_GlobalResolution"], 1e-15, 1)
        sync_rate_hz, divider = tags.get("TTResult_SyncRate", 0), int(tags.get("HWSync_Divider", 1))
        if records.record_type.name.endswith("T3"):
            recording = _t3(
                records, "PicoQuant PTU, T3", unit_s, tags["MeasDesc_Resolution"], sync_rate_hz, divider
            )
        else:
            recording = _t2(records, unit_s, sync_rate_hz)
        if not all(name in tags for name in ("ImgHdr_PixX", "ImgHdr_PixY", "ImgHdr_LineStart")):
            return recording
        if ptu.is_sinusoidal:
            raise ConfigError(
                "it is a sinusoidal scan, whose pixels have unequal exposures: export a photon table"
            )
        shape = tuple(
            whole_number(name, tags[name], 1, MAX_PIXELS) for name in ("ImgHdr_PixY", "ImgHdr_PixX")
        )
        markers = (
            whole_number(name, tags.get(name, 0), 0, 8)
            for name in ("ImgHdr_LineStart", "ImgHdr_LineStop", "ImgHdr_Frame")
        )
        start, stop, frame = ((1 << marker) >> 1 for marker in markers)
        pixel_s = float(tags.get("ImgHdr_TimePerPixel", 0)) * 1e-3
        raster = Raster(start, stop, frame, ptu.is_bidirectional, pixel_s if 0 < pixel_s < 1e6 else None)
        return replace(recording, shape=(shape[0], shape[1]), raster=raster)


def open_legacy(file: Path, options: ReadOptions) -> Recording:
    """PT3 or HT3. phconvert reads whole files, so it is shown just the head, for the header."""
    require_extra("formats", "phconvert")
    from phconvert import pqreader

    with file.open("rb") as stream:
        head = stream.read(_LEGACY_HEAD_BYTES)
    is_pt3, version = not head.startswith(b"HydraHarp"), head[16:19]
    if not head.startswith(b"PicoHarp 300" if is_pt3 else b"HydraHarp") or version not in (b"1.0", b"2.0"):
        raise ConfigError("it does not begin as a PT3 or HT3 file of version 1.0 or 2.0 does: check its kind")
    with tempfile.TemporaryDirectory() as folder:
        sample = Path(folder) / "head"
        # HT3 2.0 has the header of 1.0, the only one that phconvert admits, and other overflows.
        sample.write_bytes(head if is_pt3 else head[:16] + b"1.0" + head[19:])
        reader = pqreader.pt3_reader if is_pt3 else pqreader.ht3_reader
        try:
            with np.errstate(divide="ignore"):
                _, unit_s, resolution_s, parts = reader(str(sample))
        except MemoryError:
            raise ConfigError("its header declares sizes that no file has: copy it again") from None
    if parts["header"]["MeasurementMode"][0] != 3:
        raise ConfigError("it was not recorded in T3 mode: convert it to PTU with PicoQuant's software")
    record_type = PtuRecordType.HydraHarpT3 if version == b"1.0" else PtuRecordType.HydraHarp2T3
    offset, declared = sum(part.nbytes for part in parts.values()), int(parts["ttmode"]["nRecords"][0])
    records = _Records.checked(file, offset, declared, PtuRecordType.PicoHarpT3 if is_pt3 else record_type)
    # Plain 1.0 overflows are empty. Felekyan's compression counts further ones in their low 24 bits.
    records = replace(records, run_lengths=not is_pt3 and version == b"1.0")
    divider = int(parts["hardware" if is_pt3 else "hardware3"]["SyncDivider"][0])
    unit_s = real_number("its sync period (s)", unit_s, 1e-12, 1)
    return _t3(
        records, f"PicoQuant {'PT3' if is_pt3 else 'HT3'}", unit_s, float(resolution_s), 1 / unit_s, divider
    )


def _events(
    decoded: NDArray[Any],
    cycle: Longs,
    delay_s: NDArray[np.float64],
    photon: NDArray[np.bool_],
    marker_cycle: Longs,
    horizon: int,
) -> Events:
    """Overflows are neither photons nor markers, and go no further."""
    marker = decoded["marker"] > 0
    markers = marker_cycle[marker], decoded["marker"][marker].astype(np.int64)
    return Events(cycle[photon], delay_s[photon], decoded["channel"][photon], None, horizon, *markers)


def _t3(
    records: _Records, kind: str, unit_s: float, resolution_s: float, sync_rate_hz: float, divider: int
) -> Recording:
    resolution_s = real_number("its resolution (s)", resolution_s, 1e-15, 1)
    period_s, count_s = _undivided(records, unit_s, resolution_s, sync_rate_hz, divider)

    counts_syncs = abs(period_s * sync_rate_hz - 1) < 0.01
    if not sync_rate_hz > 0 and (first := next(records.decoded(), None)):
        photons = first[1][first[1]["channel"] >= 0]
        if shown_s := period_behind(
            photons["time"].astype(np.int64), count_s, photons["dtime"] * resolution_s
        ):
            notice(
                f"the clock of {records.file} is not its laser; the default period is the "
                f"{format_time(shown_s)} that its photons show"
            )
            period_s = shown_s

    def events(config: SensorConfig) -> Iterator[Events]:
        clock = MacroClock(count_s, config, counts_syncs)
        for _, decoded in records.decoded():
            photon = decoded["channel"] >= 0
            cycle, delay_s = clock.cycles(decoded["time"], decoded["dtime"] * resolution_s, photon)
            yield _events(decoded, cycle, delay_s, photon, cycle, clock.horizon)

    return Recording(records.file, kind, events, period_s=period_s, resolution_s=resolution_s)


def _undivided(
    records: _Records, unit_s: float, resolution_s: float, sync_rate_hz: float, divider: int
) -> tuple[float, float]:
    """The laser period, and the time that one count of the sync stands for.

    Newer devices undo the sync divider before they store anything, and older ones do not, so the
    header's divider counts only where the delays bear it out.
    """
    pulses = round(unit_s * sync_rate_hz)
    if pulses > 1:
        return unit_s / pulses, unit_s
    _, first = next(records.decoded(), (None, None))
    if not 1 < divider <= 64 or first is None or np.count_nonzero(first["channel"] >= 0) < 50:
        return unit_s, unit_s
    share = first["dtime"][first["channel"] >= 0][: 1 << 16] * resolution_s / unit_s
    if np.mean(share > 1) > 0.2:
        return unit_s, unit_s * divider
    power = np.abs(
        np.fft.rfft(np.histogram(share % 1, 4 * divider * 8, (0, 1))[0])[1 : 2 * divider + 1]
    ) ** 2 / len(share)
    repeats = power[divider - 1] > 10 and power[: divider - 1].max() < max(power[divider - 1] / 20, 8)
    return unit_s / divider if repeats else unit_s, unit_s


def _t2(records: _Records, unit_s: float, sync_rate_hz: float) -> Recording:
    def split(raw: NDArray[np.uint32], decoded: NDArray[Any]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Syncs and photons. ptufile gives both as channel 0; a PicoHarp has its sync on input 0."""
        is_sync = decoded["channel"] == 0
        if records.record_type not in _PICOHARP:
            is_sync &= raw >> 31 == 1
        return is_sync, (decoded["channel"] >= 0) & ~is_sync

    gaps = np.empty(0)
    for raw, decoded in records.decoded():
        gaps = np.diff(decoded["time"][split(raw, decoded)[0]].astype(np.int64))
        break
    sync_gap = steady_gap(gaps)
    if not sync_gap and records.record_type not in _PICOHARP and len(gaps) > 1:
        raise ConfigError("its sync events are not periodic: only a laser with a steady period is supported")

    def unsynchronised(config: SensorConfig) -> Iterator[Events]:
        for _, decoded in records.decoded():
            cycle, delay_s = folded(decoded["time"], unit_s, config)
            yield _events(decoded, cycle, delay_s, decoded["channel"] >= 0, cycle, int(cycle[-1]))

    if not sync_gap:
        period_s = 1 / sync_rate_hz if sync_rate_hz > 0 and records.record_type not in _PICOHARP else None
        return Recording(
            records.file,
            "PicoQuant PTU, T2, no sync events",
            unsynchronised,
            period_s=period_s,
            resolution_s=unit_s,
            absolute=True,
        )

    def events(config: SensorConfig) -> Iterator[Events]:
        counter, clock = SyncCounter(sync_gap), MacroClock(sync_gap * unit_s, config, counts_syncs=True)
        for raw, decoded in records.decoded():
            time, (is_sync, photon) = decoded["time"].astype(np.int64), split(raw, decoded)
            count, since = counter.since_last(time, time[is_sync])
            known = np.isfinite(since)
            cycle, delay_s = clock.cycles(count, np.nan_to_num(since) * unit_s, photon & known)
            marker_cycle = cycle + (delay_s / config.period_s).astype(np.int64)
            decoded["marker"][~known] = 0
            if early := np.count_nonzero(photon & ~known):
                notice(f"{early:,} photons of {records.file} come before its first sync, and are left out")
            yield _events(decoded, cycle, delay_s, photon & known, marker_cycle, clock.horizon)

    period_s = sync_gap * unit_s / max(round(sync_gap * unit_s * sync_rate_hz), 1)
    return Recording(records.file, "PicoQuant PTU, T2", events, period_s=period_s, resolution_s=unit_s)
