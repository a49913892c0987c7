"""Photon-HDF5 files."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import SensorConfig

from ..files.containers.arrays import choose_variable
from ..files.containers.hdf5 import own_dataset
from ..files.containers.npy import check_numeric
from .recording import RECORDS_AT_ONCE, Events, ReadOptions, Recording, cycles_of, folded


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
        fine_s = (
            options.resolution_s or quantity("nanotimes_specs/tcspc_unit") if "nanotimes" in columns else None
        )
        rates_hz = numbers(f"{group}/measurement_specs/laser_repetition_rate", "setup/laser_repetition_rates")
        specs = f"{group}/measurement_specs/detectors_specs"
        non_photons = numbers(
            *(f"{specs}/{name}" for name in stored.get(specs, ()) if name.startswith("non_photon_id"))
        )

    def events(config: SensorConfig) -> Iterator[Events]:
        with h5py.File(file) as stored:
            for start in range(0, groups[group][0], RECORDS_AT_ONCE):
                piece = {name: stored[group][name][start : start + RECORDS_AT_ONCE] for name in columns}
                channel = piece.get("detectors", np.zeros(len(piece["timestamps"]), np.uint8)).astype(
                    np.int64
                )
                if fine_s is None:
                    cycle, delay_s = folded(piece["timestamps"], unit_s, config)
                else:
                    cycle, delay_s = (
                        cycles_of(piece["timestamps"], unit_s, config),
                        piece["nanotimes"] * fine_s,
                    )
                photon = ~np.isin(channel, non_photons)
                yield Events(cycle[photon], delay_s[photon], channel[photon], None, int(cycle[-1]))

    period_s = next((1 / rate for rate in rates_hz if 1 <= rate <= 1e12), unit_s if fine_s else None)
    return Recording(
        file, "Photon-HDF5", events, period_s=period_s, resolution_s=fine_s or unit_s, absolute=fine_s is None
    )
