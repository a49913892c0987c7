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
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import MAX_PIXELS

from ..files.containers.npy import stream_values
from ..notices import notice
from .recording import RECORDS_AT_ONCE, Events, Raster, ReadOptions, Recording, cycles_of, folded

_RECORD = np.dtype("<u4")
_PICOHARP = (PtuRecordType.PicoHarpT2, PtuRecordType.PicoHarpT3)
_LEGACY_HEAD_BYTES = 1 << 16


@dataclass(frozen=True)
class _Records:
    """The 32-bit records of a file."""

    file: Path
    offset: int
    count: int
    record_type: PtuRecordType

    @classmethod
    def checked(cls, file: Path, offset: int, declared: int, record_type: int) -> "_Records":
        present = max(file.stat().st_size - offset, 0) // _RECORD.itemsize
        if declared > present:
            raise ConfigError(
                f"it is truncated, with {present:,} of the {declared:,} records that it "
                "declares: copy it again"
            )
        if declared <= 0 < present:
            notice(
                f"{file} declares no records, as when a measurement is cut off; reading the "
                f"{present:,} that it holds"
            )
        return cls(file, offset, declared if declared > 0 else present, PtuRecordType(record_type))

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
                overflowed = records["time"][-1]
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
        if not all(
            name in tags for name in ("ImgHdr_PixX", "ImgHdr_PixY", "ImgHdr_LineStart", "ImgHdr_LineStop")
        ):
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
        return replace(
            recording, shape=(shape[0], shape[1]), raster=Raster(start, stop, frame, ptu.is_bidirectional)
        )


def open_legacy(file: Path, options: ReadOptions) -> Recording:
    """PT3 or HT3. phconvert reads whole files, so it is shown just the head, for the header."""
    require_extra("formats", "phconvert")
    from phconvert import pqreader

    with file.open("rb") as stream:
        head = stream.read(_LEGACY_HEAD_BYTES)
    is_pt3, version = file.suffix.lower() == ".pt3", head[16:19]
    if not head.startswith(b"PicoHarp 300" if is_pt3 else b"HydraHarp") or version not in (b"1.0", b"2.0"):
        raise ConfigError(
            f"it does not begin as a {file.suffix} file of version 1.0 or 2.0 does: check its kind"
        )
    with tempfile.TemporaryDirectory() as folder:
        sample = Path(folder) / "head"
        # HT3 2.0 has the header of 1.0, the only one that phconvert admits, and other overflows.
        sample.write_bytes(head if is_pt3 else head[:16] + b"1.0" + head[19:])
        with np.errstate(divide="ignore"):
            _, unit_s, resolution_s, parts = (pqreader.pt3_reader if is_pt3 else pqreader.ht3_reader)(
                str(sample)
            )
    if parts["header"]["MeasurementMode"][0] != 3:
        raise ConfigError("it was not recorded in T3 mode: convert it to PTU with PicoQuant's software")
    record_type = PtuRecordType.HydraHarpT3 if version == b"1.0" else PtuRecordType.HydraHarp2T3
    offset, declared = sum(part.nbytes for part in parts.values()), int(parts["ttmode"]["nRecords"][0])
    records = _Records.checked(file, offset, declared, PtuRecordType.PicoHarpT3 if is_pt3 else record_type)
    divider = int(parts["hardware" if is_pt3 else "hardware3"]["SyncDivider"][0])
    unit_s = real_number("its sync period (s)", unit_s, 1e-12, 1)
    return _t3(
        records, f"PicoQuant {file.suffix[1:].upper()}", unit_s, float(resolution_s), 1 / unit_s, divider
    )


def _events(
    decoded: NDArray[Any],
    cycle: Longs,
    delay_s: NDArray[np.float64],
    photon: NDArray[np.bool_],
    marker_cycle: Longs,
) -> Events:
    """Overflows are neither photons nor markers, and go no further."""
    marker = decoded["marker"] > 0
    markers = marker_cycle[marker], decoded["marker"][marker].astype(np.int64)
    return Events(cycle[photon], delay_s[photon], decoded["channel"][photon], None, int(cycle[-1]), *markers)


def _t3(
    records: _Records, kind: str, unit_s: float, resolution_s: float, sync_rate_hz: float, divider: int
) -> Recording:
    resolution_s = real_number("its resolution (s)", resolution_s, 1e-15, 1)
    period_s, count_s = _undivided(records, unit_s, resolution_s, sync_rate_hz, divider)

    def events(config: SensorConfig) -> Iterator[Events]:
        for _, decoded in records.decoded():
            cycle = cycles_of(decoded["time"], count_s, config)
            yield _events(decoded, cycle, decoded["dtime"] * resolution_s, decoded["channel"] >= 0, cycle)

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
    usual = float(np.quantile(gaps, 0.1, method="lower")) if len(gaps) > 1 else 0.0
    periodic = usual > 0 and np.mean(np.abs(gaps / usual - np.rint(gaps / usual)) < 0.1) > 0.7
    if not periodic and records.record_type not in _PICOHARP and len(gaps) > 1:
        raise ConfigError("its sync events are not periodic: only a laser with a steady period is supported")

    def unsynchronised(config: SensorConfig) -> Iterator[Events]:
        for _, decoded in records.decoded():
            cycle, delay_s = folded(decoded["time"], unit_s, config)
            yield _events(decoded, cycle, delay_s, decoded["channel"] >= 0, cycle)

    if not periodic:
        period_s = 1 / sync_rate_hz if sync_rate_hz > 0 and records.record_type not in _PICOHARP else None
        return Recording(
            records.file,
            "PicoQuant PTU, T2, no sync events",
            unsynchronised,
            period_s=period_s,
            resolution_s=unit_s,
            absolute=True,
        )

    sync_gap = float(gaps.sum() / np.rint(gaps / usual).sum())

    def events(config: SensorConfig) -> Iterator[Events]:
        sync_time, sync_count = np.empty(0, np.int64), np.zeros(1, np.int64)
        for raw, decoded in records.decoded():
            time, (is_sync, photon) = decoded["time"].astype(np.int64), split(raw, decoded)
            # Counting gap by gap follows a laser that drifts, and one whose syncs were thinned out.
            sync_time = np.concatenate([sync_time[-1:], time[is_sync]])
            if not len(sync_time):
                continue
            sync_count = sync_count[-1] + np.cumsum(
                np.rint(np.diff(sync_time, prepend=sync_time[0]) / sync_gap).astype(np.int64)
            )
            last = np.searchsorted(sync_time, time, "right") - 1
            cycle, delay_s = (
                cycles_of(sync_count[last], sync_gap * unit_s, config),
                (time - sync_time[last]) * unit_s,
            )
            marker_cycle = cycle + (delay_s / config.period_s).astype(np.int64)
            decoded["marker"][last < 0] = 0
            yield _events(decoded, cycle, delay_s, photon & (last >= 0), marker_cycle)

    period_s = sync_gap * unit_s / max(round(sync_gap * unit_s * sync_rate_hz), 1)
    return Recording(records.file, "PicoQuant PTU, T2", events, period_s=period_s, resolution_s=unit_s)
