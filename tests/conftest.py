import os
import shutil
import sys
import warnings
from pathlib import Path

# Before anything is compiled. Its entries are keyed by the code, so it may be kept from run to run.
os.environ["COUNTFREE_CACHE_DIR"] = str(Path(__file__).parents[1] / "build" / "test-cache")
# What a command prints must not depend on how long it takes.
os.environ["COUNTFREE_QUIET"] = "1"
# The test workers already fill the cores, where the idle threads of NumPy's BLAS would only spin.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from countfree import ToolError
from countfree.cli import main
from countfree_sim.tools import SIMULATORS, simulator_environment

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def _missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def needs():
    """Skips a test whose simulator or program is missing, except in CI, where that is a failure."""

    def check(tool):
        if tool in SIMULATORS:
            try:
                simulator_environment(tool)
            except ToolError as error:
                _missing(str(error))
        elif not shutil.which(tool):
            _missing(f"{tool} is not installed")
        return tool

    return check


@pytest.fixture(params=SIMULATORS)
def simulator(request, needs):
    return needs(request.param)


@pytest.fixture(scope="session")
def measurements():
    """Other people's data, which cannot be shipped. docs/verification.md says where it comes from."""
    folder = Path(os.environ.get("COUNTFREE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real measurements are not here; set COUNTFREE_TEST_DATA to their folder")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in `tmp_path`, checks its exit status, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command, *more, status=0):
        monkeypatch.setattr(sys, "argv", ["countfree", *command.split(), *map(str, more)])
        with warnings.catch_warnings(action="always"), pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return run
