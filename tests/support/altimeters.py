"""Altimeters' photons, and ATL03 files laid out as NASA's data dictionary says."""

import h5py
import numpy as np

FILL = np.float32(3.4028235e38)
FWHM_S = 2e-9


def photons(surface_m, bottom_m, span_m, signal=1.5, background=1.0, seed=0):
    """(shot, height) in the order of the shots, for which each of the three is given."""
    numbers, shots = np.random.default_rng(seed), np.arange(len(surface_m))
    lit, ambient = (np.repeat(shots, numbers.poisson(rate, len(shots))) for rate in (signal, background))
    bottom_m, span_m = (np.broadcast_to(each, len(shots))[ambient] for each in (bottom_m, span_m))
    heights_m = np.append(
        numbers.normal(surface_m[lit], FWHM_S * 1.499e8 / 2.355),
        bottom_m + span_m * numbers.random(len(ambient)),
    )
    order = np.lexsort((-heights_m, shot := np.append(lit, ambient)))
    return shot[order], heights_m[order]


def write_atl03(path, surface_m, bottom_m, span_m, subset=False):
    """The beam gt2l is strong, gt1r weak, and gt3l empty. A second band holds the transmitter's echo."""
    with h5py.File(path, "w") as file:
        file.create_group("gt3l/geolocation")
        for beam, signal in ("gt1r", 0.6), ("gt2l", 1.5):
            shot, height_m = photons(surface_m, bottom_m, span_m, signal)
            echo = np.arange(len(shot)) % 23 == 5
            height_m[echo], height_m[7] = surface_m[shot[echo]] + 9, FILL
            own = {"delta_time": 1.2e8 + shot * 1e-4, "h_ph": height_m.astype("f4")}
            own["signal_conf_ph"] = np.where(echo[:, None], -2, [4, -1, -1, -1, -1]).astype("i1")
            if not subset:
                segment = (shot * 0.7 // 20).astype(int)
                own |= {
                    "dist_ph_along": (shot * 0.7 % 20).astype("f4"),
                    "quality_ph": (3 * echo).astype("i1"),
                }
                own |= {"lat_ph": 20 + shot * 6.3e-6, "lon_ph": (shot * 1e-6 + 359.999) % 360 - 180}
                file[f"{beam}/geolocation/segment_ph_cnt"] = counts = np.bincount(segment)
                file[f"{beam}/geolocation/segment_dist_x"] = 2.2e6 + 20.0 * np.arange(len(counts))
                rows = np.arange(0, len(surface_m), 50)
                bottoms_m, spans_m = (
                    np.broadcast_to(each, len(surface_m))[rows] for each in (bottom_m, span_m)
                )
                bands = {"top_band1": bottoms_m + spans_m, "height_band1": spans_m}
                bands |= {"top_band2": bottoms_m + 3000, "height_band2": 30.0 * (rows % 400 == 0)}
                file[f"{beam}/bckgrd_atlas/delta_time"] = 1.2e8 + rows * 1e-4
                for name, values in bands.items():
                    file[f"{beam}/bckgrd_atlas/tlm_{name}"] = values.astype("f4")
            for name, values in own.items():
                chunks = (min(10_000, len(shot)), *values.shape[1:])
                file.create_dataset(f"{beam}/heights/{name}", data=values, chunks=chunks, compression=1)
        if not subset:
            times_s = 50e-12 * np.arange(2000)
            echoes = sum(
                size * np.exp(-2.773 * ((times_s - at_s) / FWHM_S) ** 2)
                for size, at_s in ((1, 20e-9), (2, 46e-9))
            )
            file["atlas_impulse_response/pce1_spot1/tep_histogram/tep_hist"] = echoes / echoes.sum() - 1e-6
            file["atlas_impulse_response/pce1_spot1/tep_histogram/tep_hist_time"] = times_s
            file["ancillary_data/tep/tep_range_prim"], file["ancillary_data/tep/tep_valid_spot"] = (
                [15e-9, 27e-9],
                [1] * 6,
            )


def layered(*layers, shots=4000, seed=0):
    """(shot, height, layer). A layer is its photons a shot, and what draws their heights."""
    numbers = np.random.default_rng(seed)
    own = [np.repeat(np.arange(shots), numbers.poisson(rate, shots)) for rate, _ in layers]
    height_m = np.concatenate([draw(numbers, shot) for shot, (_, draw) in zip(own, layers, strict=True)])
    order = np.argsort(shot := np.concatenate(own), kind="stable")
    return shot[order], height_m[order], np.repeat(np.arange(len(own)), list(map(len, own)))[order]


def level(height_m, rms_m=0.12, soak_m=0.0):
    return lambda numbers, shot: (
        numbers.normal(height_m, rms_m, len(shot)) - numbers.exponential(soak_m, len(shot))
    )


def sky(bottom_m, top_m):
    return lambda numbers, shot: numbers.uniform(bottom_m, top_m, len(shot))


def write_beam(path, shot, height_m, **others):
    """The least ATL03, and any other datasets, with __ for /."""
    with h5py.File(path, "w") as file:
        file["gt1l/heights/delta_time"], file["gt1l/heights/h_ph"] = 4e7 + shot * 1e-4, height_m.astype("f4")
        for name, values in others.items():
            file[f"gt1l/{name.replace('__', '/') if '__' in name else 'heights/' + name}"] = values
    return path
