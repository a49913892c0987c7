"""The command line. Each command is a thin call of public functions, which load when first used."""

import signal
import sys
import warnings
from typing import Annotated

import typer

import countfree
from countfree_emulator.common.errors import CountfreeError

from . import acquiring, analysing, hardware, studying
from .console import show_warning, tell

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

for _command in (
    analysing.demo,
    acquiring.simulate,
    acquiring.replay,
    acquiring.calibrate,
    analysing.decode,
    analysing.info,
    analysing.plot,
    analysing.score,
    hardware.verilog,
    hardware.cosim,
    hardware.bitstream,
    hardware.virtual_board,
    acquiring.capture,
    studying.study,
    studying.bench,
):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"countfree {countfree.__version__}")
        raise typer.Exit


@app.callback()
def _countfree(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A count-free single-photon lidar pixel: Verilog, an emulator, and depth from its registers.

    Times carry a unit, as in 75ns. Distances are in metres.
    """


def main() -> None:
    warnings.showwarning = show_warning
    # Leaving by an exception takes half-written drafts away.
    signal.signal(signal.SIGTERM, lambda number, stack: sys.exit(128 + number))
    try:
        app(prog_name="countfree")
    except (CountfreeError, MemoryError) as error:
        remedy = "" if isinstance(error, CountfreeError) else "there is not enough memory; use fewer pixels. "
        tell(f"error: {remedy}{error}")
        sys.exit(2)
