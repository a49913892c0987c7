"""What the manual shows, and so what users' programs rely on. It may grow, but nothing in it may change.

After adding to it on purpose, run this file as a script to write the new list.
"""

import dataclasses
import enum
import inspect
import re
from pathlib import Path

import typer.main

import countfree
from countfree.cli import app
from countfree.io.setting_keys import SETTINGS
from countfree_emulator.device import register_map
from countfree_rtl.export import pixel_verilog, stream_verilog, to_verilog
from countfree_rtl.sensor.core import Core
from countfree_rtl.sensor.serial_sensor import SerialSensor
from countfree_rtl.stream.top import stream_design

ROOT = Path(__file__).parents[1]
PINNED = ROOT / "tests/fixtures/public_surface.txt"
PAGES = ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("docs/tutorials/*.py")
MANUAL = "\n".join(page.read_text() for page in PAGES).replace("\\\n", " ")
CODE = "\n".join(re.findall(r"```.*?```|`[^`\n]+`", MANUAL, re.S)) + "".join(
    page.read_text() for page in PAGES if page.suffix == ".py"
)
# These classes also serve the other packages. Beside their fields, only these members are promised.
PROMISED_ONLY = {
    "PixelDesign": ["least_dead_ticks", "readout_bits", "state_bits", "value_bits"],
    "Schedule": ["for_photons"],
    "SensorConfig": [
        "dead_ticks",
        "windowed",
        "design",
        "for_pulse",
        "laser_off_settings",
        "range_m",
        "resolved",
        "settings",
        "tick_s",
    ],
    "Settings": ["as_written", "build_options", "calibration", "config", "get", "light"],
    "Calibration": [],
    "Scene": ["flat", "from_depth", "from_transients", "shape"],
    "Pulse": ["gaussian", "measured", "blurred", "fwhm_s"],
    "Workers": [],
    "Sensor": ["period_s"],
}


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = (
            f"#{place}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else parameter.kind.name.lower()
        )
        plain = isinstance(parameter.default, int | float | str | None)
        default = (
            "" if parameter.default is parameter.empty else f" = {parameter.default!r}" if plain else " = ..."
        )
        yield f"python {name}({parameter.name}{default}) {where}"


def python_surface():
    for name in countfree.__all__:
        value = getattr(countfree, name)
        yield f"python {name}"
        if inspect.isfunction(value) or (
            inspect.isclass(value) and not issubclass(value, Exception | enum.Enum) and name != "Method"
        ):
            yield from parameters(name, value)
        for member in vars(value) if inspect.isclass(value) else ():
            if not member.startswith("_") and member in PROMISED_ONLY.get(name, [member]):
                yield f"python {name}.{member}"
                if callable(getattr(value, member)):
                    yield from parameters(f"{name}.{member}", getattr(value, member))
        if dataclasses.is_dataclass(value):
            yield from (
                f"python {name}.{field.name}" for field in dataclasses.fields(value) if field.name[0] != "_"
            )
    yield from (f"method {name}" for name in countfree.METHODS)
    yield from (f"setting {name}" for name in SETTINGS)


def command_surface():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield from (f"command {name} {flag}", f"flag {flag}")


def hardware_surface():
    design = countfree.SensorConfig().design()
    texts = {"countfree_pixel": pixel_verilog(design)}
    for name, kind in ("countfree_core", Core), ("countfree_sensor", SerialSensor):
        texts[name] = to_verilog(kind(design, 1, 80_000_000), name, {})
    focus = countfree.SensorConfig(focus=True, bins=4)
    focused = focus.design()
    texts["focused_pixel"] = pixel_verilog(focused, name="focused_pixel")
    texts["focused_sensor"] = to_verilog(SerialSensor(focused, 1, 80_000_000), "focused_sensor", {})
    texts["countfree_stream"] = stream_verilog(stream_design(focus), 2, 1, "countfree_stream", focus.settings)
    scouts = countfree.SensorConfig(scouts=4, bins=4)
    texts["scouted_pixel"] = pixel_verilog(scouts.design(), name="scouted_pixel")
    texts["scouted_stream"] = stream_verilog(stream_design(scouts), 2, 1, "scouted_stream", scouts.settings)
    for name, text in texts.items():
        module = text[text.index(f"module {name}(") :].split("endmodule")[0]
        yield from (f"port {name} {port}" for port in re.findall(r"^  ((?:input|output) .*);", module, re.M))
    for register in register_map.REGISTERS.values():
        yield f"register 0x{register.address:02X} {register.name} {register.access} {register.bits}"
        yield from (
            f"register {register.name}.{field.name} {field.low_bit} {field.bits}" for field in register.fields
        )
    for name in (
        "IDENTITY",
        "PIXEL_WINDOW",
        "PIXEL_STRIDE",
        "DETECTIONS_SLOT",
        "FIRST_BOUNDARY_SLOT",
        "WINDOW_START_SLOT",
        "LOCK_CHECK_SLOT",
        "SCORE_SLOT",
    ):
        yield f"register {name} 0x{getattr(register_map, name):X}"


def surface():
    return {*python_surface(), *command_surface(), *hardware_surface()}


def is_shown(line):
    """A flag counts for a command only where the two stand in one line of code. Units may be left off."""
    kind, name, *rest = line.split()
    if kind in ("command", "flag"):
        pattern = rf"\b{name} (?:[^`\n]* )?{rest[0]}" if rest else name
        return re.search(rf"{pattern}(?![\w-])", CODE)
    if kind == "python":
        words = re.findall(r"\w+", name)
        value = getattr(countfree, words[0])
        member = vars(value).get(words[1]) if inspect.isclass(value) and "." in name else None
        if isinstance(member, enum.Enum) or (hasattr(member, "__get__") and member.__doc__):
            return True  # the reference has an entry for it
        word = re.sub(r"_(m|s|deg)$", "", words[-1]).replace("_", "[_-]")
        return re.search(rf"\b{word}(_m|_s|_deg)?\b", f"{CODE} {value.__doc__}")
    return True


def test_what_the_manual_shows_is_pinned_and_has_not_changed():
    pinned, present = set(PINNED.read_text().splitlines()), surface()
    assert not pinned - present, "these are promised to users"
    assert not set(filter(is_shown, present - pinned)), "the manual shows these: pin them"


def test_everything_public_is_documented():
    manual = (ROOT / "docs/python.md").read_text()
    for name in countfree.__all__:
        assert name.isupper() or getattr(countfree, name).__doc__
        assert f"`{name}" in manual, name


if __name__ == "__main__":
    pinned = set(PINNED.read_text().splitlines())
    promised = (line for line in surface() if line in pinned or is_shown(line))
    PINNED.write_text("".join(f"{line}\n" for line in sorted(promised)))
