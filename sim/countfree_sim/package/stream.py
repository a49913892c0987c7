"""The package of the stream top."""

from dataclasses import replace
from importlib import metadata

import numpy as np
from amaranth import Shape

from countfree_emulator.common.atomic import StrPath, output_folder, write_text
from countfree_emulator.common.checks import whole_number
from countfree_emulator.config import SensorConfig
from countfree_emulator.design import PixelDesign
from countfree_emulator.emulator import detect, emulate
from countfree_emulator.light.sampling import PhotonSource
from countfree_emulator.light.scene import Scene
from countfree_emulator.photons import Photons
from countfree_rtl.export import check_module_name, stream_verilog
from countfree_rtl.review import for_review
from countfree_rtl.silicon.timing import constraints
from countfree_rtl.stream.top import engine_shares, stream_design, stream_setting_ports

from .templating import filled

_MOST_CYCLES, _LIT_PIXELS = 160, 6
_ENDS_CYCLE, _NO_STAMP, _ENDS_FRAME = 1 << 32, 1 << 33, 1 << 34
_AXIS = {"s_tdata": 32, "s_tuser": 2, "s_tlast": 1, "s_tvalid": 1, "s_tready": 1}
_AXIS |= {"m_tdata": 32, "m_tlast": 1, "m_tvalid": 1, "m_tready": 1}


def write_stream_package(
    folder: StrPath,
    config: SensorConfig | None = None,
    *,
    pixels: int = 1,
    engines: int = 1,
    pipelined: bool = False,
    clock_hz: int = 80_000_000,
    name: str = "countfree",
) -> PixelDesign:
    """`write_package` for the stream top, `<name>_stream`, which has no register map.

    `folder` gets its Verilog; a self-checking bench, with a frame from the emulator for each engine; a
    FuseSoC core file; timing constraints for `clock_hz`; and waivers for Verilator's lint.
    """
    config, top = config or SensorConfig(), f"{name}_stream"
    design, shares = stream_design(config, pipelined), engine_shares(pixels, engines)
    check_module_name(top)
    clock_s = 1 / whole_number("the clock (Hz)", clock_hz, 1, 2**32 - 1)
    config = replace(config, rule="paced")
    short = replace(config.resolved(), cycles=min(config.cycles, _MOST_CYCLES), laser_off_cycles=0)
    with output_folder(folder) as draft:
        frames = {share: _frame(short, design, share) for share in set(shares)}
        vectors = {share: f"{top}_{share}.vectors" for share in frames}
        ports = {
            port: f"{Shape.cast(member.shape).width}'d{getattr(short.settings, port)}"
            for port, member in stream_setting_ports(design).items()
        }
        inputs, lines = ["rst", *ports], []
        for engine, share in enumerate(shares):
            own = {port: port.replace("_", f"{engine if engines > 1 else ''}_axis_") for port in _AXIS}
            ports |= {port: port for port in own.values()}
            inputs += [own[port] for port in ("s_tdata", "s_tuser", "s_tlast", "s_tvalid", "m_tready")]
            lines += [f"  wire [{bits - 1}:0] {own[port]};" for port, bits in _AXIS.items()]
            sizes = f'"{vectors[share]}", {len(frames[share][0])}, {len(frames[share][1])}'
            wiring = _connected({"clk": "clk", "rst": "rst", "done": f"done[{engine}]", **own})
            lines.append(f"  {top}_driver #({sizes}) driver_{engine} ({wiring});")
        most_clocks = max(12 * len(beats) + 200 * len(words) for beats, words in frames.values())
        files = {
            f"{top}.v": for_review(stream_verilog(design, pixels, engines, top, config.settings)),
            f"{top}_bench.v": filled(
                "stream_bench.v",
                top=top,
                engines=engines,
                engine_lines="\n".join(lines),
                connections=_connected(ports),
                most_clocks=most_clocks + 10_000,
            ),
            **{vectors[share]: "".join(f"{n:x}\n" for n in (*a, *b)) for share, (a, b) in frames.items()},
            f"{name}.core": filled(
                "stream.core",
                name=name,
                version=metadata.version("countfree"),
                vectors="\n".join(f"      - {v}: {{file_type: user, copyto: {v}}}" for v in vectors.values()),
            ),
            f"{name}.sdc": constraints(clock_s, inputs),
            f"{name}.vlt": filled("package.vlt", name=name),
        }
        for file, text in files.items():
            write_text(draft / file, text)
    return design


def _connected(ports: dict[str, str]) -> str:
    return ", ".join(f".{port}({wire})" for port, wire in ports.items())


def _frame(config: SensorConfig, design: PixelDesign, pixels: int) -> tuple[list[int], list[int]]:
    """One engine's beats, and its words. A few pixels, the first and last among them, see walls."""
    lit = np.unique(np.linspace(0, pixels - 1, _LIT_PIXELS).astype(int))
    walls = Scene.flat(np.linspace(0.1, 0.9, len(lit)) * config.range_m, 1, 1)
    arrivals = PhotonSource(replace(config, dead_time_s=0)).photons(
        walls.tile(0, len(lit)), 0, 0, blind_too=False
    )
    found = detect(replace(config, gate_s=None), Photons.joined(list(arrivals)))  # the engine must gate them
    pixel = lit[found.pixel]
    stamps, beats = pixel << 16 | found.tick, []
    for cycle in range(config.cycles):
        own = np.flatnonzero(found.cycle == cycle)
        beats += [*stamps[own[np.argsort(found.tick[own], kind="stable")]].tolist(), _ENDS_CYCLE | _NO_STAMP]
    beats[-1] |= _ENDS_FRAME
    registers = emulate(
        replace(config, dead_time_s=0), Photons.gather(pixels, pixel, found.cycle, found.tick)
    )
    window = (getattr(registers, name) for name in design.window.registers)
    return beats, np.column_stack([registers.detections, registers.boundaries, *window]).ravel().tolist()
