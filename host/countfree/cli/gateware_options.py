"""Options of the commands that build gateware."""

from typing import Annotated, Any

from typer import Option

from ..io.settings import Settings
from .options import group, whole_option

# The pulse's width sets the default window.
GATEWARE = [*group("Sensor", "Stepping"), "fwhm"]

Lanes = Annotated[int | None, whole_option("Ticks a clock. Default: the board's, or the most up to 32.")]
Sharing = Annotated[int | None, whole_option("Binners that share one adder. Default: the board's, or 1.")]
Pixels = Annotated[int | None, whole_option("Pixels in the array. Default: the board's, or 1.")]
Pipelined = Annotated[bool, Option("--pipelined", help="Pipeline a bank that is not shared.")]


def build_options(settings: Settings, lanes: int | None, sharing: int | None) -> dict[str, Any]:
    return (settings | Settings(lanes=lanes, sharing=sharing)).build_options()
