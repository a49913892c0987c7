import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from distributed import LocalCluster

from countfree import Scene, SensorConfig, ToolError, Workers, compare, decode, simulate
from support import assert_same_registers

SCENE, CONFIG = Scene.from_depth(np.linspace(2, 6, 50 * 60).reshape(50, 60), 16, 1), SensorConfig(cycles=300)


def test_a_seed_gives_the_same_bits_for_any_threads_and_tiles(monkeypatch):
    reference = simulate(SCENE, CONFIG, frames=2, seed=3, workers=Workers(1))
    monkeypatch.setattr("countfree.simulation._TILE_PIXELS", {"emulator": 77})
    monkeypatch.setattr("countfree_emulator.light.sampling._PHOTONS_AT_ONCE", 5000)
    assert_same_registers(simulate(SCENE, CONFIG, frames=2, seed=3, workers=Workers(5)), reference)


@pytest.mark.thorough
def test_freshly_compiled_code_gives_the_same_bits_as_cached_code(tmp_path):
    program = """
import sys, numpy, countfree
scene = countfree.Scene.from_depth(numpy.linspace(2, 6, 900).reshape(30, 30), 16, 1)
sys.stdout.buffer.write(countfree.decode(countfree.simulate(scene)).distance_m.tobytes())
"""
    environment = os.environ | {"COUNTFREE_CACHE_DIR": str(tmp_path)}
    fresh, cached = (
        np.frombuffer(subprocess.check_output([sys.executable, "-c", program], env=environment))
        for _ in range(2)
    )
    assert np.isfinite(fresh).sum() == 900
    np.testing.assert_array_equal(fresh, cached)


def test_seeds_frames_and_pixels_all_differ():
    wall = Scene.flat(5, 1, 1, 3)
    rows = np.concatenate(
        [simulate(wall, CONFIG, frames=3, seed=seed).boundaries.reshape(9, -1) for seed in range(3)]
    )
    assert len(np.unique(rows, axis=0)) == 27


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits_though_a_worker_is_killed():
    local = simulate(SCENE, CONFIG, frames=8, seed=3)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victims = [next(iter(cluster.workers.values())).pid]

        def kill_one_on_the_way(done, total):
            if done > total // 8 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        with Workers(scheduler=cluster.scheduler_address) as workers:
            remote = simulate(SCENE, CONFIG, frames=8, seed=3, workers=workers, progress=kill_one_on_the_way)
            decoded = decode(remote.frames(0, 1), workers=workers)
            runs, methods = Scene.flat(5, 1, 1, 200), ["mchc", "scouts"]
            compared = compare(runs, methods, CONFIG, workers=workers)
    assert not victims
    assert_same_registers(remote, local)
    np.testing.assert_array_equal(decoded.distance_m, decode(local.frames(0, 1)).distance_m)
    np.testing.assert_equal(compared.rows, compare(runs, methods, CONFIG).rows)


def test_an_address_that_is_none_is_a_clear_error():
    with pytest.raises(ToolError, match="dask scheduler"):
        simulate(SCENE, workers=Workers(scheduler="nonsense://"))
