"""The look-up of what turns photons into registers. Only here does the host reach the gateware."""

from collections.abc import Callable

from countfree_emulator.checks import one_of
from countfree_emulator.config import SensorConfig
from countfree_emulator.emulator import emulate
from countfree_emulator.golden.frames import run_golden
from countfree_emulator.photons import Photons, Registers

Backend = Callable[[SensorConfig, Photons], Registers]

BACKENDS = ("emulator", "golden", "verilator", "icarus")


def backend_named(name: str) -> Backend:
    """Raises `ToolError` at once if the back end's simulator is missing."""
    if one_of("backend", name, BACKENDS) in ("emulator", "golden"):
        return emulate if name == "emulator" else run_golden
    from countfree_sim.backends import run_icarus, run_verilator
    from countfree_sim.tools import simulator_environment

    simulator_environment(name)
    return run_verilator if name == "verilator" else run_icarus
