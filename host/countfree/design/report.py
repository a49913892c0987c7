"""A proposal's tables and its picture."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from countfree_emulator.common.units import format_time

from .candidates import Candidate
from .estimates import SKY130_GATE_UM2
from .over_range import RangePoint

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def candidates_table(front: Sequence[Candidate], chosen: Candidate, rival: Candidate, frame_s: float) -> str:
    titles = "ticks", "cycles", "window", "fraction", "RMSE mm", "valid", "state", "read-out", "kbit/s", "um2"
    rows: list[Sequence[str]] = [("", *titles)]
    for each in *front, rival:
        config, ours = each.config, each is not rival
        window = format_time(float(f"{(config.window_ticks or 0) * config.tick_s:.3g}"))
        cells = (
            f"{config.ticks:,}",
            f"{config.cycles:,}",
            window if config.window_ticks else "-",
            str(config.fraction_bits) if ours else "-",
            f"{each.rmse_m * 1e3:.3g}",
            f"{each.valid:.0%}",
            f"{each.state_bits:,}",
            f"{each.readout_bits:,}",
            f"{float(f'{each.readout_bits / frame_s / 1e3:.3g}'):,g}",
            f"{each.gate_equivalents * SKY130_GATE_UM2:,.0f}",
        )
        mark = "*" if (each.name, config) == (chosen.name, chosen.config) else " "
        rows.append((f"{mark} {each.name}", *cells))
    sram_um2 = (rival.gate_equivalents_in_sram or 0) * SKY130_GATE_UM2
    rows.append(("    the same in SRAM", *[""] * (len(titles) - 1), f"{sram_um2:,.0f}"))
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows)


def _by_reflectance(points: Sequence[RangePoint]) -> dict[float, list[RangePoint]]:
    own = dict[float, list[RangePoint]]()
    for each in sorted(points, key=lambda point: (point.reflectance, point.distance_m)):
        own.setdefault(each.reflectance, []).append(each)
    return own


def range_table(points: Sequence[RangePoint]) -> str:
    columns = _by_reflectance(points)
    lines = [f"{'':12}" + "".join(f"{f'reflectance {each:g}':>27} " for each in columns)]
    lines.append(f"{'distance m':>12}" + f"{'signal':>11}{'RMSE mm':>9}{'valid':>7} " * len(columns))
    for row in zip(*columns.values(), strict=True):
        cells = (
            f"{p.signal:>11.3g}{p.rmse_m * 1e3:>9.3g}{p.valid:>7.0%}{' ' if p.holds else '!'}" for p in row
        )
        lines.append(f"{row[0].distance_m:>12.3g}" + "".join(cells))
    return "\n".join(line.rstrip() for line in lines)


def range_figure(points: Sequence[RangePoint], accuracy_m: float, from_m: float, title: str) -> "Figure":
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

    from ..display.figures import PALETTE, new_figure

    figure, ((errors, shares),) = new_figure(1, 2, (5.2, 3.8), sharex=True)
    for colour, (reflectance, own) in zip(PALETTE, _by_reflectance(points).items(), strict=False):
        distances_m, style = (
            [each.distance_m for each in own],
            {"color": colour, "marker": "o", "markersize": 4},
        )
        errors.plot(
            distances_m, [each.rmse_m * 1e3 for each in own], label=f"reflectance {reflectance:g}", **style
        )
        shares.plot(distances_m, [100 * each.valid for each in own], **style)
    errors.axhline(accuracy_m * 1e3, color="black", linestyle="--", linewidth=1, label="asked for")
    errors.set(ylabel="RMSE (mm)", ylim=(0, min(1.1 * errors.get_ylim()[1], 4e3 * accuracy_m)))
    shares.set(ylabel="valid (%)", ylim=(min(shares.get_ylim()[0], 90), 101))
    for axes in errors, shares:
        axes.set(xlabel="distance (m)", xscale="log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        if from_m > (near_m := min(each.distance_m for each in points)):
            axes.axvspan(near_m, from_m, color="0.9", zorder=0, label="not promised")
    figure.legend(*errors.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(title)
    return figure
