"""Networks on disk: NPZ files of plain arrays, which work on any machine."""

import contextlib
import functools
import hashlib
import zipfile
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import countfree_emulator
from countfree_emulator.common.atomic import StrPath, replacing
from countfree_emulator.common.cache import cache_directory
from countfree_emulator.common.errors import ConfigError, FileError
from countfree_emulator.config import SensorConfig

from ...io.formats.npy import member_headers, read_member
from ...io.formats.read_errors import reading
from ..world.setup import Setup
from .inference import feature_count
from .network import OUTPUTS, Light, Limits, Network

# Of the file's format: its features and outputs. The cache is keyed by the code, and does not rely on it.
_VERSION = 2
# Version 1 had one sigma, which was for sharp surfaces. It is widened by so much for any others.
_ROUGH_OVER_SHARP = 1.5
_MOST_BYTES = 1 << 24
# Files of weights hold a key made of these, so a later field may join it only where it is set.
_KEYED = tuple(each.name for each in fields(SensorConfig))[:14]


def key_of(setup: Setup) -> str:
    """All that a network depends on, but for the light."""
    instrument = setup.instrument
    config = replace(setup.config.resolved(), period_s=float(setup.config.period_s))
    config = replace(config, dead_time_s=config.dead_ticks * config.tick_s)
    counts, timer = (setup.background_source, setup.counted), (instrument.cell_ticks, instrument.gate_ticks)
    names = _KEYED + ("scouts", "reach_ticks", "reward", "score_bits") * config.window.confines
    names += ("spads", "spad_dead_ticks") * (config.spads > 1)
    sensor = tuple(getattr(config, name) for name in names)
    return fingerprint((1, (sensor, instrument.pulse, *counts, *timer)))[:20]


def cache_path(setup: Setup, light: Light) -> Path:
    return cache_folder() / f"{key_of(setup)}_{'_'.join(f'{each:g}' for each in light)}.npz"


def cached_networks(setup: Setup) -> Iterator[Network]:
    """A damaged one is removed, and so trained again."""
    for path in sorted(cache_folder().glob(f"{key_of(setup)}_*.npz")):
        try:
            yield _loaded(path, path.stat().st_mtime_ns, setup)
        except (FileError, OSError):
            with contextlib.suppress(OSError):
                path.unlink()


@functools.lru_cache(maxsize=64)
def _loaded(path: Path, modified_ns: int, setup: Setup) -> Network:
    """Reading the files again for each frame of a video would cost as much as decoding it."""
    return load_network(path, setup)


def save_network(path: StrPath, network: Network, setup: Setup) -> None:
    arrays = {"version": _VERSION, "sensor": np.frombuffer(bytes.fromhex(key_of(setup)), np.uint8)}
    arrays |= {"envelope": network.envelope, "light": network.light, "limits": network.limits}
    for layer, (weights, bias) in enumerate(zip(network.weights, network.biases, strict=True)):
        arrays |= {f"weights_{layer}": weights, f"bias_{layer}": bias}
    with replacing(path) as draft, draft.open("wb") as stream:
        np.savez(stream, **arrays)  # type: ignore[arg-type]


def load_network(path: StrPath, setup: Setup) -> Network:
    with reading(path, "a network's weights") as file, zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise ConfigError("it is too large for a network's weights: check the path")
        arrays = {name: read_member(archive, name) for name in member_headers(archive)}
        if not {"version", "sensor", "limits"} <= arrays.keys():
            raise ConfigError("it holds no weights: name a new file, and they will be trained")
        if arrays["version"] not in (1, _VERSION):
            raise ConfigError(
                f"its weights have version {arrays['version']}: upgrade countfree, or train again"
            )
        if arrays["sensor"].tobytes().hex() != key_of(setup):
            raise ConfigError(
                "its weights are for another sensor, pulse or source of the background: name a new file, "
                "and they will be trained"
            )
        layers = range(sum(name.startswith("bias_") for name in arrays))
        if arrays["version"] == 1:
            arrays |= _from_version_1(arrays, layers[-1])
        weights, biases = (
            tuple(np.array(arrays[f"{part}_{layer}"], np.float32, order="C") for layer in layers)
            for part in ("weights", "bias")
        )
        features = feature_count(setup.config.bins, setup.config.window.confines)
        sizes, envelope = [features, *[len(biases[0])] * (len(layers) - 1), OUTPUTS], arrays["envelope"]
        wanted = [*zip(sizes[1:], sizes, strict=False), *((size,) for size in sizes[1:]), (2, features)]
        if len(layers) < 2 or [each.shape for each in (*weights, *biases, envelope)] != wanted:
            raise ConfigError("its layers do not fit together: delete it, and train again")
        light, limits = Light(*arrays["light"].tolist()), Limits(*arrays["limits"].tolist())
        return Network(weights, biases, np.array(envelope, np.float32, order="C"), light, limits)


def _from_version_1(arrays: dict[str, Any], last: int) -> dict[str, Any]:
    """Its six outputs are today's first six, and its last limit scaled its sigma."""
    rows, kept = [0, 1, 2, 3, 4, 5, 1, 1, 1], np.array([1] * 6 + [0, 1, 0])
    weights, bias = arrays[f"weights_{last}"][rows] * kept[:, None], arrays[f"bias_{last}"][rows] * kept
    bias[[1, 7]] += np.log(arrays["limits"][-1] * np.array([_ROUGH_OVER_SHARP, 1]))
    return {f"weights_{last}": weights, f"bias_{last}": bias, "limits": arrays["limits"][:-1]}


@functools.cache
def _code_digest() -> str:
    folders = Path(__file__).parents[1], Path(countfree_emulator.__file__).parent
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return fingerprint((*sources, *map(version, ("numpy", "numba", "scipy"))))[:16]


def cache_folder() -> Path:
    """Of trained networks. Its name changes with the code that fills it."""
    return cache_directory(f"decoder/{_code_digest()}")


def fingerprint(value: Any) -> str:
    """The same for equal values, in any process. Files of weights hold one, so it must never change."""
    return hashlib.sha256(_serialised(value)).hexdigest()


def _serialised(value: Any) -> bytes:
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    if isinstance(value, tuple):
        return b"(%s)" % b",".join(map(_serialised, value))
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest().encode()
    return repr(value).encode()
