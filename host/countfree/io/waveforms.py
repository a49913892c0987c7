"""Reading a pixel's registers out of a VCD of the exported Verilog."""

import re
from bisect import bisect_left
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.extras import require_extra
from countfree_emulator.config import SensorConfig, plain_design
from countfree_emulator.constants import READ_LATENCY_CLOCKS
from countfree_emulator.photons import WINDOW_TYPES

_PORTS = ("clk", "done", "laser_off", "read_pixel", "read_binner", "boundary", "detections", "detected")


_MOST_BITS = 1024


class _Trace:
    def __init__(self, changes: list[tuple[int, str]], bits: int) -> None:
        self._times, self._levels = [time for time, _ in changes], [level for _, level in changes]
        self.bits = bits

    @classmethod
    def of(cls, waves: Any, parts: dict[int | None, str]) -> "_Trace":
        """A signal that was dumped whole, under the key None, or else bit by bit, as Questa does."""
        if None in parts:
            return cls(waves[parts[None]].tv, int(waves[parts[None]].size))
        bits = max(bit for bit in parts if bit is not None) + 1
        if bits > _MOST_BITS:
            raise ConfigError(f"it has a vector of {bits:,} bits: dump the pixel's instance alone")
        changes = [(time, bit or 0, level) for bit, name in parts.items() for time, level in waves[name].tv]
        levels, merged = ["x"] * bits, {}
        for time, bit, level in sorted(changes, key=lambda change: change[0]):
            levels[-1 - bit] = level
            merged[time] = "".join(levels)
        return cls(list(merged.items()), bits)

    def before(self, time: float) -> int | None:
        """The value just before `time`, or None if it is unknown."""
        level = self._levels[index - 1] if (index := bisect_left(self._times, time)) else "x"
        return None if level.strip("01") else int(level, 2)

    def times_of(self, level: str) -> list[int]:
        pairs = zip(self._times, self._levels, ["x", *self._levels], strict=False)
        return [time for time, now, earlier in pairs if now == level != earlier]


def registers_in_vcd(file: Path, config: SensorConfig) -> tuple[NDArray[np.int64], dict[str, NDArray[Any]]]:
    """Boundaries of shape (frames, 1, pixels, binners), and the counts, of each finished exposure.

    They come from a parallel bank's `boundary_1`, `boundary_2` ... if those were dumped, and
    otherwise from what the test bench read through the read port.
    """
    require_extra("sim", "vcdvcd")
    from vcdvcd import VCDVCD

    _check_header(file)
    paths: dict[str, dict[int | None, str]] = {}
    for name in VCDVCD(str(file), only_sigs=True).signals:
        index = re.search(r"\s*\[(?:(\d+)|\d+:\d+)\]$", name)
        bit = int(index[1]) if index and index[1] else None
        paths.setdefault(name[: index.start()] if index else name, {})[bit] = name
    tops = [path.removesuffix("done") for path in paths if path.rpartition(".")[2] == "done"]
    tops = [top for top in tops if all(top + port in paths for port in _PORTS)]
    if not tops:
        raise ConfigError(
            f"it has no scope with the pixel's ports ({', '.join(_PORTS)}): dump the whole instance"
        )
    top = max(tops, key=len)
    lock_ports = tuple(plain_design(config).window.registers)
    if {port for port in WINDOW_TYPES if top + port in paths} != set(lock_ports):
        raise ConfigError(
            f"its pixel and this configuration differ in focus or scouts: give {named('focus')} or "
            f"{named('scouts')} if the Verilog was made with it"
        )
    if any(not top.startswith(other) for other in tops):
        raise ConfigError(f"it holds several instances ({', '.join(tops)}): dump only one")
    inner = re.compile(re.escape(top) + r"pixel_\d+\.(bank\.boundary_\d+|detections)")
    wanted = {
        path[len(top) :]: parts
        for path, parts in paths.items()
        if path in [top + p for p in (*_PORTS, *lock_ports)] or inner.fullmatch(path)
    }
    waves = VCDVCD(str(file), signals=[name for parts in wanted.values() for name in parts.values()])
    traces = {short: _Trace.of(waves, parts) for short, parts in wanted.items()}

    pixels, design = traces["detected"].bits, plain_design(config)
    if traces["boundary"].bits != design.readout_bits:
        raise ConfigError(
            f"its boundaries have {traces['boundary'].bits} bits, and this configuration's have "
            f"{design.readout_bits}: give the {named('ticks')}, {named('rule')} and {named('fwhm')} that "
            "the Verilog was made with"
        )
    binners = sum(name.startswith("pixel_0.bank.") for name in traces) or design.binners
    frames, dark_counts, last_dark = [], [], None
    ends = traces["done"].times_of("0")
    for start in traces["done"].times_of("1"):
        end = next((time for time in ends if time > start), np.inf)
        table = _inner_registers(traces, pixels, binners, end)
        if table.min() < 0 or lock_ports:
            table = _read_registers(traces, pixels, binners, start, end, lock_ports)
        if traces["laser_off"].before(start):
            last_dark = table[:, 0] if table[:, 0].min() >= 0 else None
        elif table.min() >= 0:
            frames.append(table)
            dark_counts.append(last_dark)
    if not frames:
        raise ConfigError(
            "it has no exposure that is done and whose registers show: run until `done`, and then read "
            "every boundary, or dump all levels of a parallel bank"
        )
    tables = np.array(frames)[:, None]
    counts = {"detections": tables[..., 0]} | {
        port: tables[..., binners + 1 + i] for i, port in enumerate(lock_ports)
    }
    if all(dark is not None for dark in dark_counts) and config.laser_off_settings.cycles:
        counts["laser_off_detections"] = np.array(dark_counts)[:, None]
    return tables[..., 1 : binners + 1], counts


def _check_header(file: Path) -> None:
    """vcdvcd would wait for ever for the end of a time scale that has none."""
    in_timescale = defined = False
    with file.open("rb") as lines:
        for line in lines:
            if b"$" in line:
                in_timescale = (in_timescale or b"$timescale" in line) and b"$end" not in line
                defined |= b"$enddefinitions" in line
    if in_timescale or not defined:
        raise ConfigError("its header does not end, so it is truncated or no VCD: let the simulator close it")


def _inner_registers(traces: dict[str, _Trace], pixels: int, binners: int, end: float) -> NDArray[np.int64]:
    """Each pixel's count and boundaries, or -1 where they were not dumped."""
    names = ["detections", *(f"bank.boundary_{j + 1}" for j in range(binners))]
    found = ([traces.get(f"pixel_{pixel}.{name}") for name in names] for pixel in range(pixels))
    levels = [[trace and trace.before(end) for trace in row] for row in found]
    return np.array([[-1 if level is None else level for level in row] for row in levels])


def _read_registers(
    traces: dict[str, _Trace], pixels: int, binners: int, start: int, end: float, lock_ports: tuple[str, ...]
) -> NDArray[np.int64]:
    """The same table, from the read port while `done` was high, with any `lock_ports` last."""
    table = np.full((pixels, binners + 1 + len(lock_ports)), -1)
    edges = [*(time for time in traces["clk"].times_of("1") if start < time <= end), end]
    for index, edge in enumerate(edges):
        pixel, binner = traces["read_pixel"].before(edge), traces["read_binner"].before(edge)
        if pixel is None or pixel >= pixels:
            continue
        for column, port, clocks in (
            (0, "detections", 2),
            (None if binner is None or binner >= binners else binner + 1, "boundary", READ_LATENCY_CLOCKS),
            *((binners + 1 + place, port, 2) for place, port in enumerate(lock_ports)),
        ):
            if column is not None and index + clocks < len(edges):
                level = traces[port].before(edges[index + clocks])
                table[pixel, column] = -1 if level is None else level
    return table
