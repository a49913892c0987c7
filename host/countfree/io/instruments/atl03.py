"""ICESat-2's geolocated photons, ATL03, as NASA's data dictionary for it lays them out."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Bools, Floats, Longs
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.light.pulse import Pulse

from ...notices import notice
from ..formats.hdf5 import open_frames, own_dataset
from ..formats.npy import check_numeric
from ..formats.read_errors import check_declared_size
from ..recordings.altimeter import PHOTONS_AT_ONCE, USUAL_CYCLES, Shots, open_altimeter
from ..recordings.recording import ReadOptions, Recording

BEAMS = "gt1l", "gt1r", "gt2l", "gt2r", "gt3l", "gt3r"
SHOT_S, SHOT_M = 1e-4, 0.7
# A missing float is the largest that its type holds.
_FILL_FROM = 1e30
# The window moves only between major frames, of so many shots.
_MAJOR_FRAME_SHOTS = 200
_MOST_MISSING_SHOTS = 5
_OPTIONAL = (
    "quality_ph",
    "signal_conf_ph",
    "dist_ph_along",
    "lat_ph",
    "lon_ph",
    "pce_mframe_cnt",
    "ph_id_pulse",
)
# An afterpulse, the impulse response, the transmitter echo, a burst of noise or a streak. Version 007 adds
# 10 in a shot that is nearly saturated, and 20 in one that is.
_ARTEFACTS = [saturation + kind for saturation in (0, 10, 20) for kind in range(1, 6)]
# These mark photons of the transmitter echo path, which never left the instrument.
_ECHO_QUALITY, _ECHO_CONFIDENCE = 3, -2
# The orbit is degraded, the pointing, or both. A calibration scan adds 4.
_DEGRADED = 1, 2, 3, 5, 6, 7
_ECHO_HISTOGRAMS = "pce1_spot1", "pce2_spot3"
_MOST_ROWS = 1 << 24

Columns = dict[str, NDArray[Any]]


def is_atl03(file: Path) -> bool:
    with h5py.File(file) as stored:
        return any(beam in stored for beam in BEAMS)


def open_atl03(file: Path, options: ReadOptions) -> Recording:
    with open_frames(file) as stored:
        beam = _chosen_beam(file, stored, options.beam)
        names = "delta_time", "h_ph", *(name for name in _OPTIONAL if f"{beam}/heights/{name}" in stored)
        count = len(own_dataset(stored, f"{beam}/heights/h_ph"))
        for name in names:
            dataset = own_dataset(stored, f"{beam}/heights/{name}")
            check_numeric(name, dataset.dtype)
            if dataset.shape[:1] != (count,) or dataset.size > 10_000 * dataset.id.get_storage_size():
                raise ConfigError(f"{beam}/heights/{name} has not one value for each photon: copy it again")
        counts, starts_m, geolocation = (
            _small(stored, f"{beam}/geolocation/{name}")
            for name in ("segment_ph_cnt", "segment_dist_x", "podppd_flag")
        )
        in_segments = "dist_ph_along" in names and len(counts) == len(starts_m) and counts.sum() == count
        ends, fwhm_s, bands = np.cumsum(counts), _fwhm_s(stored, beam), _bands(stored, beam)
        if "quality_ph" in names:
            tell_of_artefacts(file, _pieces_of(stored[beam]["heights/quality_ph"]))
    if (degraded := np.isin(geolocation, _DEGRADED)).any():
        notice(
            f"NASA marks the geolocation of {degraded.sum():,} of the {len(degraded):,} segments of {file} "
            "as degraded (podppd_flag): their heights may be metres off, which sigma does not cover"
        )

    def columns() -> Iterator[Columns]:
        """Of the photons that have a time."""
        with open_frames(file) as stored:
            datasets = (_pieces_of(stored[beam]["heights"][name]) for name in names)
            for index, values in enumerate(zip(*datasets, strict=True)):
                piece = dict(zip(names, values, strict=True))
                piece["row"] = index * PHOTONS_AT_ONCE + np.arange(len(values[0]))
                if (timed := np.abs(piece["delta_time"]) < _FILL_FROM).any():
                    yield {name: each[timed] for name, each in piece.items()}

    shots_of = _shot_counter(file, columns)

    def pieces() -> Iterator[Shots]:
        for piece in columns():
            shot = shots_of(piece)
            kept = (
                (shot >= 0) & (np.abs(piece["h_ph"]) < _FILL_FROM) & ~is_artefact(piece.get("quality_ph", 0))
            )
            if "signal_conf_ph" in piece:
                kept &= (piece["signal_conf_ph"].reshape(len(kept), -1) != _ECHO_CONFIDENCE).all(axis=1)
            if not kept.any():
                continue
            piece, shot = {name: each[kept] for name, each in piece.items()}, shot[kept]
            places: Columns = {"along_m": shot * SHOT_M}
            if in_segments:
                places["along_m"] = (
                    starts_m[np.searchsorted(ends, piece["row"], "right")] + piece["dist_ph_along"]
                )
            for name, own in ("latitude_deg", "lat_ph"), ("longitude_deg", "lon_ph"):
                places |= {name: piece[own]} if own in piece else {}
            places = {
                name: np.where(np.abs(each) < _FILL_FROM, each, np.nan) for name, each in places.items()
            }
            yield Shots(shot, piece["h_ph"].astype(np.float64), places, bands(piece["delta_time"]))

    return open_altimeter(file, "ICESat-2 ATL03", pieces, {"beam": beam}, fwhm_s)


def is_artefact(quality: Any) -> Bools:
    """By `quality_ph`."""
    return np.isin(quality, _ARTEFACTS)


def tell_of_artefacts(file: Path, qualities: Iterator[NDArray[Any]]) -> None:
    if count := sum(int(np.sum(is_artefact(each) & (each != _ECHO_QUALITY))) for each in qualities):
        notice(
            f"{count:,} photons of {file} are left out, since quality_ph marks them as the detector's "
            "afterpulses or other artefacts"
        )


def _shot_counter(file: Path, columns: Callable[[], Iterator[Columns]]) -> Callable[[Columns], Longs]:
    """What numbers a piece's shots, so that no frame of the usual length straddles two major frames."""
    if (first := next(columns(), None)) is None:
        raise ConfigError("it has no photons with a delta_time: check the export")
    first_s, last_s = np.sort([(e["delta_time"].min(), e["delta_time"].max()) for e in columns()], None)[
        [0, -1]
    ]

    def timed(piece: Columns) -> Longs:
        return np.rint((piece["delta_time"] - first_s) / SHOT_S).astype(np.int64)

    def counted(piece: Columns) -> Longs:
        """With no `ph_id_pulse`, the first shot of the major frame."""
        pulse = np.clip(piece.get("ph_id_pulse", 1), 1, _MAJOR_FRAME_SHOTS).astype(np.int64)
        return np.asarray(piece["pce_mframe_cnt"].astype(np.int64) * _MAJOR_FRAME_SHOTS + pulse - 1)

    if "pce_mframe_cnt" not in first:
        return timed
    ahead = counted(first) - timed(first)
    start = int(ahead[np.abs(ahead - np.median(ahead)) <= _MAJOR_FRAME_SHOTS].max(initial=ahead.min()))
    missing, skipped = start % USUAL_CYCLES, 0
    if missing > _MOST_MISSING_SHOTS and last_s - first_s > _MAJOR_FRAME_SHOTS * SHOT_S:
        skipped = USUAL_CYCLES - missing
        notice(f"the first frame of {file} is short, with {skipped} of {USUAL_CYCLES} shots, and is dropped")
    lead = -skipped if skipped else missing * (missing <= _MOST_MISSING_SHOTS)

    def shots_of(piece: Columns) -> Longs:
        by_time, by_count = timed(piece), counted(piece) - start
        # The laser's clock drifts against the time, but a counter that has jumped is no guide.
        steady = ("ph_id_pulse" in piece) & (np.abs(by_count - by_time) < USUAL_CYCLES + 1e-4 * by_time)
        return np.asarray(np.where(steady, by_count, by_time) + lead)

    return shots_of


def _chosen_beam(file: Path, stored: h5py.File, beam: str | None) -> str:
    counts = {
        each: own_dataset(stored, f"{each}/heights/h_ph").size
        for each in BEAMS
        if f"{each}/heights/h_ph" in stored
    }
    if not (counts := {each: count for each, count in counts.items() if count}):
        raise ConfigError("no beam has heights/h_ph: of ICESat-2's products, only ATL03 holds photons")
    return chosen_beam(file, counts, beam)


def chosen_beam(file: Path, counts: dict[str, int], beam: str | None) -> str:
    """`beam`, in any letter case; or else the one with the most photons."""
    listing = ", ".join(f"{each} ({count:,} photons)" for each, count in counts.items())
    if beam is None:
        beam = max(counts, key=counts.__getitem__)
        if len(counts) > 1:
            notice(f"using the beam {beam} of {file}; choose with {named('beam')} from {listing}")
    if (beam := beam.strip(" /").casefold()) not in counts:
        raise ConfigError(f"it has no photons of a beam {beam}; choose with {named('beam')} from {listing}")
    return beam


def _pieces_of(dataset: h5py.Dataset) -> Iterator[NDArray[Any]]:
    return (dataset[start : start + PHOTONS_AT_ONCE] for start in range(0, len(dataset), PHOTONS_AT_ONCE))


def _known(values: NDArray[Any]) -> NDArray[Any]:
    return values[np.abs(values) < _FILL_FROM]


def _small(stored: h5py.File, name: str) -> Floats:
    """Empty if it was left out, as it may be of a subset."""
    if name not in stored:
        return np.empty(0)
    dataset = own_dataset(stored, name)
    check_declared_size(name, dataset.shape, 8, _MOST_ROWS)
    return np.ravel(dataset).astype(np.float64)


def _fwhm_s(stored: h5py.File, beam: str) -> float | None:
    """That of the transmitter echo, which is the instrument's own response; or else the laser's."""
    spots = _small(stored, "ancillary_data/tep/tep_valid_spot")
    later = len(spots) == len(BEAMS) and spots[BEAMS.index(beam)] > 1
    for name in _ECHO_HISTOGRAMS[:: -1 if later else 1]:
        counts, times_s = (
            _small(stored, f"atlas_impulse_response/{name}/tep_histogram/{part}")
            for part in ("tep_hist", "tep_hist_time")
        )
        if len(counts) == len(times_s) > 2 and len(_known(counts)) == len(counts) and counts.max() > 0:
            primary_s = _small(stored, "ancillary_data/tep/tep_range_prim")
            within = (
                (times_s >= primary_s[0]) & (times_s <= primary_s[1])
                if len(primary_s) == 2
                else counts == counts
            )
            if within.sum() > 2 and counts[within].max() > 0:
                pulse = Pulse.measured(counts[within].clip(min=0), float(times_s[1] - times_s[0]))
                return float(f"{pulse.fwhm_s:.2e}")
    widths_s = _known(_small(stored, f"{beam}/geolocation/tx_pulse_width_lower"))
    return float(f"{np.median(widths_s[widths_s > 0]):.2e}") if (widths_s > 0).any() else None


def _bands(stored: h5py.File, beam: str) -> Callable[[Floats], Floats | None]:
    """For some times, the one or two bands of heights whose photons were sent to the ground."""
    times_s, bands_m = _small(stored, f"{beam}/bckgrd_atlas/delta_time"), []
    for band in 1, 2:
        top_m, height_m = (
            _small(stored, f"{beam}/bckgrd_atlas/tlm_{part}_band{band}") for part in ("top", "height")
        )
        if len(top_m) == len(height_m) == len(times_s) and len(_known(times_s)):
            present = (height_m > 0) & (height_m < _FILL_FROM) & (np.abs(top_m) < _FILL_FROM)
            bands_m.append(np.where(present, [top_m - height_m, top_m], np.nan))
    if not bands_m:
        return lambda _: None
    # A row's time is that of its first shot, and a fill value has none.
    known = np.abs(times_s) < _FILL_FROM
    rows_m, starts_s = np.array(bands_m)[..., known], times_s[known] - SHOT_S / 2
    return lambda shots_s: rows_m[..., (np.searchsorted(starts_s, shots_s) - 1).clip(min=0)]
