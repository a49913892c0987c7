"""The command line. Each command is a thin call of public functions, which load when first used."""

import warnings
from typing import Annotated

import typer

import countfree
from countfree_emulator.common.inputs import guarding_inputs

from . import captures, compare, design, hardware, results, studies, view
from .console import show_warning
from .exit_status import ending_cleanly, ending_promptly
from .help_pages import Command
from .options import with_declared_flags

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

for _command in (
    results.demo,
    results.samples,
    captures.simulate,
    captures.replay,
    captures.calibrate,
    results.decode,
    results.export,
    results.info,
    results.plot,
    results.score,
    compare.compare,
    design.design,
    design.area,
    hardware.verilog,
    hardware.cosim,
    hardware.bitstream,
    hardware.virtual_board,
    captures.capture,
    view.view,
    studies.study,
    studies.bench,
):
    app.command(cls=Command)(with_declared_flags(_command))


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
    """A small single-photon lidar pixel: its Verilog, an emulator, and depth from its registers.

    Start with `countfree demo`. Each command's --help has an example. Times carry a unit, as in 75ns.
    Distances are in metres.
    """


def main() -> None:
    warnings.showwarning = show_warning
    with ending_promptly(), ending_cleanly(), guarding_inputs():
        app(prog_name="countfree")
