"""A whole array's budget: so many of a pixel, and once what they share."""

from dataclasses import dataclass
from typing import NamedTuple

from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig

from ..io.settings import Settings


class PixelCost(NamedTuple):
    """The energies are those of a frame, or None."""

    area_um2: float
    readout_bits: int
    frame_j: float | None
    shared_um2: float = 0.0
    shared_frame_j: float = 0.0


@dataclass(frozen=True)
class ArrayBudget:
    """Of the logic of a whole array, with no SPADs, timers or wires. The clock stops between frames.

    Attributes:
        name: of its pixel.
        power_mw: at the frame rate, or None if the energy was not found.
    """

    name: str
    area_mm2: float
    power_mw: float | None
    readout_mbit_s: float


def check_frame_rate(settings: Settings, frame_s: float) -> None:
    rate_hz = real_number("the frame rate", settings.get("frame_rate", 1 / frame_s), 1e-3, 1e9)
    if rate_hz * frame_s > 1.02:
        raise ConfigError(
            f"a frame takes {format_time(float(f'{frame_s:.3g}'))}, so {named('frame_rate')} can be "
            f"{1 / frame_s:.3g} at the most"
        )


def frame_s_of(config: SensorConfig) -> float:
    return (config.cycles + config.laser_off_settings.cycles) * config.period_s


def budget_of(name: str, cost: PixelCost, settings: Settings, frame_s: float) -> ArrayBudget:
    """Of the settings' `array`. With no `frame_rate`, frames follow each other."""
    (cols, rows), rate_hz = settings.array, settings.get("frame_rate", 1 / frame_s)
    pixels = cols * rows
    frame_j = None if cost.frame_j is None else pixels * cost.frame_j + cost.shared_frame_j
    return ArrayBudget(
        name,
        _rounded((pixels * cost.area_um2 + cost.shared_um2) * 1e-6),
        None if frame_j is None else _rounded(frame_j * rate_hz * 1e3),
        _rounded(pixels * cost.readout_bits * rate_hz * 1e-6),
    )


def budget_table(budgets: tuple[ArrayBudget, ...]) -> str:
    lines = [f"  {'the whole array':36}{'logic mm2':>12}{'power mW':>12}{'read-out Mbit/s':>18}"]
    for each in budgets:
        power = "-" if each.power_mw is None else f"{each.power_mw:,g}"
        lines.append(f"  {each.name:36}{each.area_mm2:>12,g}{power:>12}{each.readout_mbit_s:>18,g}")
    return "\n".join(lines)


def pitch_verdict(area_um2: float, settings: Settings) -> str | None:
    """What to say if a pixel's logic does not fit under it."""
    pitch_um = settings.get("pixel_pitch", 0) * 1e6
    if not 0 < pitch_um**2 < area_um2:
        return None
    return (
        f"a pixel's logic is {area_um2 / pitch_um**2:.3g} times the area under a pitch of {pitch_um:g} um. "
        f"In these cells it needs a pitch of {area_um2**0.5:.0f} um: use a denser process, or put the logic "
        "beside the array, as the stream top does"
    )


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
