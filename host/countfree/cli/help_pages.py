"""How `--help` looks: flags in groups, and an example for each command."""

from typing import Any

from typer.core import TyperCommand

from ..io.setting_keys import SETTINGS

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
    "export": ["result.npz --fov 60 -o cloud.ply", "result.npz -o result.csv"],
    "info": ["capture.h5"],
    "plot": ["result.npz -o maps.png", "capture.h5 --pixel 0 0 -o pixel.png"],
    "score": ["result.npz --truth capture.h5"],
    "design": ["--range 10 --accuracy 0.01 --frame-time 1ms --signal 0.2 -o sensor.toml"],
    "area": ["--small --liberty cells.lib --clock-gating", "--small --liberty cells.lib --timing --energy"],
    "verilog": ["--scouts 4 --bins 4 -o pixel.v", "--scouts 4 --bins 4 --package -o ip"],
    "cosim": ["--simulator icarus --bins 8"],
    "bitstream": ["--board ulx3s --tdc -o build"],
    "virtual-board": ["--tdc --pixels 3 --distance 1"],
    "capture": ["--port /dev/ttyUSB0 --frames 10 -o capture.h5"],
    "view": ["capture.h5", "--port /dev/ttyUSB0"],
    "study": ["accuracy --quick -o results"],
    "bench": ["--json"],
}

_OWN, _LAST = "Options", "Where it runs"
_GROUPS = {
    "The scene": "distance pixels depth depth_scale reflectance disparity focal baseline disparity_offset "
    "disparity_scale z_depth fov",
    "Or a scene of transients": "transient transient_bin transient_start normalize apply_pulse",
    "Light": "signal background",
    "Physical light, in place of signal and background": "",
    "Faults of the detector": "jitter dark_counts afterpulsing afterpulse_delay second_return "
    "second_return_distance",
    "Reading files": "variable decimal resolution gate spc_module beam columns channel sync_channel "
    "boundary_unit",
    "Filters": "spatial_filter no_filter time_filter",
    "The sensor": "",
    "The kind of pixel": "rule scouts focus small window",
    "Its stepping, in detail": "",
    "Its build": "lanes sharing pipelined narrow",
    "The pulse and the optics' calibration": "",
    _LAST: "backend threads scheduler",
}
_OF_SETTING_GROUP = {
    "Light": "Physical light, in place of signal and background",
    "Sensor": "The sensor",
    "Stepping": "Its stepping, in detail",
    "Calibration": "The pulse and the optics' calibration",
}
_OF_FLAG = {name: _OF_SETTING_GROUP[each.group] for name, each in SETTINGS.items() if each.group != "Other"}
_OF_FLAG |= {name: title for title, names in _GROUPS.items() for name in names.split()}
_MOST_UNGROUPED = 9


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", _OWN, *_GROUPS)}
        parameters = self.get_params(ctx)
        for parameter in parameters:
            if record := parameter.get_help_record(ctx):
                sections[self._section_of(parameter, len(parameters))].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):
            for flags in EXAMPLES[str(self.name)]:
                formatter.write(f"  countfree {self.name} {flags}\n")

    def _section_of(self, parameter: Any, count: int) -> str:
        if parameter.param_type_name == "argument":
            return "Arguments"
        title = _OF_FLAG.get(parameter.name, _OWN) if count > _MOST_UNGROUPED else _OWN
        # Elsewhere those names mean the size of an array, a target, or the truth.
        return _OWN if title == "The scene" and self.name not in ("simulate", "study") else title
