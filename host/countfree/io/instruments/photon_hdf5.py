"""Photon-HDF5 files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Bools, Floats, Longs
from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig

from ...notices import notice
from ..formats.hdf5 import own_dataset
from ..formats.npy import check_numeric
from ..formats.variables import choose_variable
from ..recordings.clocks import MacroClock, folded, period_behind
from ..recordings.recording import RECORDS_AT_ONCE, Events, ReadOptions, Recording


def open_photon_hdf5(file: Path, options: ReadOptions) -> Recording:
    with h5py.File(file) as stored:
        groups = {
            name: own_dataset(stored, f"{name}/timestamps").shape
            for name in stored
            if name.startswith("photon_data")
        }
        if not groups:
            remedy = "it is a capture, for `countfree decode`" if "boundaries" in stored else "check its kind"
            raise ConfigError(f"it has no /photon_data, so it is no Photon-HDF5 file: {remedy}")
        group = choose_variable(groups, options.variable, ())

        def numbers(*names: str) -> list[float]:
            found = [own_dataset(stored, name) for name in names if name in stored]
            return [float(value) for dataset in found if dataset.size <= 256 for value in np.ravel(dataset)]

        def quantity(name: str) -> float:
            return real_number(name, (numbers(f"{group}/{name}") or [0.0])[0], 1e-16, 1)

        columns = [name for name in ("timestamps", "nanotimes", "detectors") if f"{group}/{name}" in stored]
        for name in columns:
            dataset = own_dataset(stored, f"{group}/{name}")
            check_numeric(name, dataset.dtype)
            if (
                dataset.shape != groups[group]
                or dataset.ndim != 1
                or dataset.size > 10_000 * dataset.id.get_storage_size()
            ):
                raise ConfigError(f"{name} does not hold one value for each of the timestamps: copy it again")
        unit_s = quantity("timestamps_specs/timestamps_unit")
        # From version 0.5 on, each detector may have a bin of its own.
        own_units = numbers("setup/detectors/tcspc_unit", "setup/detectors/tcspc_units")
        ids = numbers("setup/detectors/id") or range(len(own_units))
        unit_of_detector = {} if options.resolution_s else dict(zip(ids, own_units, strict=False))
        fine_s = None
        if "nanotimes" in columns:
            spans = numbers(f"{group}/nanotimes_specs/tcspc_range", f"{group}/nanotimes_specs/tcspc_num_bins")
            stated = [*numbers(f"{group}/nanotimes_specs/tcspc_unit"), *own_units]
            stated += [spans[0] / spans[1]] if len(spans) == 2 and spans[1] else []
            if not (options.resolution_s or stated):
                raise ConfigError(
                    f"it has no tcspc_unit, the bin of its nanotimes: give {named('resolution_s')}"
                )
            fine_s = real_number("its tcspc_unit", options.resolution_s or stated[0], 1e-16, 1)
        if any(numbers("setup/detectors/tcspc_offset")):
            notice(
                f"the tcspc_offset of {file} is not applied: give the channel's own {named('time_offset_s')}"
            )
        # Before version 0.4, nanotimes could run from the photon to the next pulse.
        backwards = any(numbers(f"{group}/nanotimes_specs/time_reversed"))
        rates_hz = numbers(f"{group}/measurement_specs/laser_repetition_rate", "setup/laser_repetition_rates")
        specs = f"{group}/measurement_specs/detectors_specs"
        non_photons = numbers(
            *(f"{specs}/{name}" for name in stored.get(specs, ()) if name.startswith("non_photon_id"))
        )

    def pieces() -> Iterator[tuple[NDArray[Any], Longs, Floats, Bools]]:
        """Time stamps, channels, nanotimes in seconds, and which of them are photons."""
        with h5py.File(file) as stored:
            for start in range(0, groups[group][0], RECORDS_AT_ONCE):
                piece = {name: stored[group][name][start : start + RECORDS_AT_ONCE] for name in columns}
                nothing = np.zeros(len(piece["timestamps"]), np.int64)
                channel, bin_s = piece.get("detectors", nothing).astype(np.int64), nothing + (fine_s or 0.0)
                for detector, own_s in unit_of_detector.items():
                    bin_s[channel == detector] = own_s
                nanotime_s = (piece.get("nanotimes", nothing).astype(np.float64) + backwards) * bin_s
                yield piece["timestamps"], channel, nanotime_s, ~np.isin(channel, non_photons)

    def events(config: SensorConfig) -> Iterator[Events]:
        clock = MacroClock(unit_s, config)
        for stamps, channel, nanotime_s, photon in pieces():
            if fine_s is None:
                cycle, delay_s = folded(stamps, unit_s, config)
            else:
                cycle, delay_s = clock.cycles(
                    stamps, -nanotime_s % config.period_s if backwards else nanotime_s, photon
                )
            horizon = int(cycle[-1]) if fine_s is None else clock.horizon
            yield Events(
                cycle[photon],
                delay_s[photon],
                channel[photon],
                None,
                horizon,
                cycle[~photon],
                channel[~photon],
            )

    period_s = next((1 / rate for rate in rates_hz if 1 <= rate <= 1e12), None)
    if period_s is None and fine_s:
        sign = -1 if backwards else 1
        shown = (
            period_behind(stamps[chosen], unit_s, sign * nano[chosen]) for stamps, _, nano, chosen in pieces()
        )
        period_s = next(shown, None) or unit_s
        notice(f"{file} does not tell its laser period; the default is {format_time(period_s)}")
    return Recording(
        file, "Photon-HDF5", events, period_s=period_s, resolution_s=fine_s or unit_s, absolute=fine_s is None
    )
