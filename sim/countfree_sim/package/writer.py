"""Writing the package."""

from importlib import metadata

from countfree_emulator.common.atomic import StrPath, output_folder, write_text
from countfree_emulator.common.checks import whole_number
from countfree_emulator.common.errors import named
from countfree_emulator.config import SensorConfig
from countfree_emulator.constants import MAX_ARRAY_PIXELS
from countfree_emulator.design import PixelDesign
from countfree_emulator.device.register_docs import c_header, system_rdl
from countfree_emulator.device.register_map import REGISTERS
from countfree_rtl.export import check_module_name, pixel_ports, pixel_verilog, to_verilog
from countfree_rtl.review import for_review
from countfree_rtl.sensor.core import Core
from countfree_rtl.silicon.timing import constraints

from .templating import filled
from .vectors import core_vectors, pixel_vectors


def write_package(
    folder: StrPath,
    config: SensorConfig | None = None,
    *,
    pixels: int = 1,
    lanes: int | None = None,
    sharing: int = 1,
    pipelined: bool = False,
    narrow: bool = False,
    name: str = "countfree",
) -> PixelDesign:
    """Write a pixel for your own flow, and return its parameters. The arguments are as for `write_verilog`.

    `folder` gets the Verilog of `<name>_pixel` and of `<name>_core`, which is that behind Wishbone; a
    self-checking bench for each, with vectors from the golden model; a FuseSoC core file; the register
    map as SystemRDL and as a C header; timing constraints for each; and waivers for Verilator's lint.
    """
    config = config or SensorConfig()
    design, pixel, core = (
        config.design(lanes, sharing, pipelined, narrow=narrow),
        f"{name}_pixel",
        f"{name}_core",
    )
    check_module_name(pixel)
    whole_number("pixels", pixels, 1, MAX_ARRAY_PIXELS)
    clock_s = design.lanes * config.tick_s
    clock_hz = whole_number(
        f"the clock (Hz), which more {named('lanes')} would lower,", round(1 / clock_s), 1, 2**32 - 1
    )
    with output_folder(folder) as draft:
        component, inputs, outputs = Core(design, pixels, clock_hz), *pixel_ports(design, pixels)
        inputs = {"rst": 1, **inputs}
        core_inputs = [
            port for port, member in component.signature.members.items() if member.flow.name == "In"
        ]
        vectors = {
            pixel: pixel_vectors(config, design, pixels, inputs, outputs),
            core: core_vectors(config, design, pixels, component.constants),
        }
        built = {"Built with": {**design.parameters, "pixels": pixels, "clock_hz": clock_hz}}
        files = {
            f"{pixel}.v": for_review(pixel_verilog(design, pixels, pixel, config.settings)),
            f"{core}.v": for_review(to_verilog(component, core, built)),
            f"{pixel}_bench.v": filled(
                "pixel_bench.v",
                top=pixel,
                lines=len(vectors[pixel]),
                input_bits=sum(inputs.values()),
                output_bits=sum(outputs.values()),
                wires="\n".join(
                    f"  wire [{bits - 1}:0] {port};" for port, bits in (inputs | outputs).items()
                ),
                inputs=", ".join(inputs),
                outputs=", ".join(outputs),
                connections=", ".join(f".{port}({port})" for port in inputs | outputs),
            ),
            f"{core}_bench.v": filled(
                "core_bench.v",
                top=core,
                lines=len(vectors[core]),
                arrival_bits=pixels * design.lanes,
                gate=" .gate()," * design.window.has_gate,
            ),
            **{f"{top}.vectors": "\n".join(lines) + "\n" for top, lines in vectors.items()},
            f"{name}.core": filled("package.core", name=name, version=metadata.version("countfree")),
            f"{name}.sdc": constraints(clock_s, list(inputs)),
            f"{core}.sdc": constraints(clock_s, ["rst", *core_inputs]),
            f"{name}.vlt": filled("package.vlt", name=name),
            f"{name}.rdl": system_rdl(core, pixels, design.binners, *_resets_and_widths(component)),
            f"{name}.h": c_header(),
        }
        for file, text in files.items():
            write_text(draft / file, text)
    return design


def _resets_and_widths(core: Core) -> tuple[dict[str, int], dict[str, int]]:
    design = core.design
    # With dead_ticks at 0, a design may start with a dead time that is too short.
    resets = {
        **core.constants,
        "status": REGISTERS["status"].pack(dead_time_short=design.least_dead_ticks > 0),
    }
    live = "control", "replay", "status", "frames", "lost", "refused_writes", "link_errors"
    widths = {name: REGISTERS[name].bits for name in live} | {n: len(each) for n, each in core.stored.items()}
    pixel = {"detections": design.counter_bits, "boundary": design.readout_bits, **design.window.registers}
    return resets, widths | pixel
