"""A command's `--help`, with flags in groups and an example, and its messages, which name flags."""

from typing import Any

from typer.core import TyperCommand

from countfree_emulator.common.errors import worded

from .console import begin_command
from .options import given

EXAMPLES = {
    "demo": ["-o demo"],
    "samples": ["-o samples"],
    "simulate": [
        "--distance 5 --pixels 100 --scouts 4 --bins 4 -o wall.h5",
        "--depth depth.png --depth-scale 0.001 --signal 10 -o capture.h5",
    ],
    "replay": ["wall.ptu --cycles 2500 -o capture.h5", "ATL03.h5 --beam gt1r -o track.h5"],
    "calibrate": ["wall.ptu --distance 1.5 -o sensor.toml"],
    "decode": ["capture.h5 -o result.npz"],
    "export": [
        "result.npz --fov 60 -o cloud.ply",
        "result.npz --z-depth --fov 60 -o depth.png",
        "result.npz -o result.csv",
    ],
    "info": ["capture.h5"],
    "plot": ["result.npz -o maps.png", "capture.h5 --pixel 0 0 -o pixel.png"],
    "score": ["result.npz --truth capture.h5"],
    "compare": ["--methods scouts,zoom-4,ewh-likelihood --sweep background=0.2,2,5 -o comparison"],
    "design": ["--range 10 --accuracy 0.01 --frame-time 1ms --signal 0.2 -o sensor.toml"],
    "area": [
        "--focus --liberty cells.lib --clock-gating",
        "--scouts 4 --bins 4 --liberty cells.lib --energy",
    ],
    "verilog": ["--scouts 4 --bins 4 -o pixel.v", "--scouts 4 --bins 4 --package -o ip"],
    "cosim": ["--simulator icarus --bins 8"],
    "bitstream": ["--board ulx3s --tdc -o build"],
    "virtual-board": ["--tdc --pixels 3 --distance 1"],
    "capture": ["--port /dev/ttyUSB0 --frames 10 -o capture.h5"],
    "view": ["capture.h5", "--port /dev/ttyUSB0"],
    "study": ["accuracy --quick -o results"],
    "bench": ["--json"],
}

_UNITS, _MOST_UNGROUPED = ("s", "m", "deg", "j", "w", "rad", "ticks"), 12


class Command(TyperCommand):
    def invoke(self, ctx: Any) -> Any:
        begin_command()
        given.clear()
        given.update(name for name in ctx.params if ctx.get_parameter_source(name).name == "COMMANDLINE")
        with worded(self._as_flag):
            return super().invoke(ctx)

    def _as_flag(self, name: str, value: object, key: str | None) -> str:
        """One that this command lacks is given in plain words."""
        stem, _, unit = name.rpartition("_")
        words = (key or (stem if stem and unit in _UNITS else name)).replace("_", " ")
        flag = f"--{'no-' * (value is False)}{words.replace(' ', '-')}"
        offered = any(flag in (*each.opts, *each.secondary_opts) for each in self.params)
        return (flag if offered else words) + (
            "" if value is None or isinstance(value, bool) else f" {value}"
        )

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections, parameters = dict[str, list[tuple[str, str]]](), self.get_params(ctx)
        for parameter in parameters:
            panel = len(parameters) > _MOST_UNGROUPED and getattr(parameter, "rich_help_panel", None)
            title = "Arguments" if parameter.param_type_name == "argument" else panel or "Options"
            if record := parameter.get_help_record(ctx):
                sections.setdefault(title, []).append(record)
        for title in sorted(
            sections, key=lambda title: (title != "Arguments", title != "Options", "scene" not in title)
        ):
            with formatter.section(title):
                formatter.write_dl(sections[title])

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):
            for flags in EXAMPLES[str(self.name)]:
                formatter.write(f"  countfree {self.name} {flags}\n")
