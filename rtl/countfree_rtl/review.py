"""Making exported Verilog fit to read. Only names and comments change."""

import re
from collections import Counter

from countfree_emulator.design import SETTING_PORTS

_ESCAPED = re.compile(r"\\(\S+) ")
_NAME = re.compile(r"\\\S+ |(?<![\w'$])[A-Za-z_]\w*")
_ASSIGNMENT = re.compile(r"^\s*(?:assign |if \(.*?\) |else )?(\\\S+ |\w+)(?:\s*\[[\d:]+\])? <?= (.*);", re.M)
_CONNECTION = re.compile(r"^    \.(\\\S+ |\w+)\((.*)\),?$", re.M)
_GENERATED_PORT = re.compile(r"\\port\$\d+\$\d+ ")
_MODULE = re.compile(r"^module .*?^endmodule\n", re.M | re.S)
_TOP_PORT = re.compile(r"^  (input|output) (?:\[(\d+):0\] )?(\w+);", re.M)
_WISHBONE = "Wishbone B4 classic, 32-bit words. The C header and the SystemRDL have the registers."
_MEANINGS = {name: meaning for name, (_, meaning) in SETTING_PORTS.items()} | {
    "clk": "The one clock. Everything happens on its rising edge.",
    "rst": "Synchronous reset, active high.",
    "start": "Begins a frame, unless busy.",
    "cancel": "While sampling, ends the frame without done.",
    "advance": "0 holds time still for a clock. Tie it to 1 for a real SPAD.",
    "arrivals": "A bit for each tick of this clock, earliest lowest; pixel 0 lowest.",
    "read_pixel": "Whose registers to read.",
    "read_binner": "Which boundary, from 0.",
    "busy": "A frame is under way.",
    "done": "A whole frame can be read, until the next start.",
    "sampling": "This clock takes arrivals, if advance is set.",
    "laser": "The laser's trigger, one clock long.",
    "detected": "For each pixel: the previous clock's word held a detection.",
    "detected_tick": "For each pixel: the tick of its last detection.",
    "boundary": "The addressed boundary, 4 clocks after its address.",
    "detections": "The addressed pixel's count, 2 clocks after its address.",
    "lost": "Detections of this frame that found a bank busy.",
    "gate": "A bit for each tick: 0 where a gated pixel's SPAD should sleep.",
    "window_start": "The tick from which the addressed pixel's boundaries count.",
    "lock_check": "The check at which the addressed pixel locked, or 0.",
    "window_cycle": "The laser cycle in which the addressed pixel's window last moved.",
    "score": "That of the addressed pixel's leading scout.",
    "link_error": "A strobe, which counts in the register link_errors.",
    "rx": "The UART's input.",
    "tx": "The UART's output.",
    "spad_samples": "Each SPAD pin, as sampled on both edges of the clock.",
    "dropped": "Stamps since reset whose pixel or tick does not exist.",
    "s_axis_tdata": "A stamp: its tick in bits 15:0, and its pixel in 31:16.",
    "s_axis_tuser": "Bit 0: this beat ends a laser cycle. Bit 1: it carries no stamp.",
    "s_axis_tlast": "This beat ends the frame.",
    "m_axis_tdata": "After a frame: each pixel's count, its boundaries and any registers of its window.",
    "m_axis_tlast": "The last pixel's last register.",
    **{f"{side}_axis_t{name}": "AXI4-Stream's handshake." for side in "sm" for name in ("valid", "ready")},
}


def for_review(verilog: str) -> str:
    """With a name from the source for everything that the tools numbered, and the ports in the header."""
    verilog = _MODULE.sub(lambda module: _with_named_wires(module[0]), _with_named_ports(verilog))
    header, rest = verilog.split("`timescale", 1)
    ports = _TOP_PORT.findall(rest.split("endmodule", 1)[0])
    lines = [
        f"//   {direction:6} {name}{f'[{top}:0]' * bool(top)}: {_meaning_of(name)}\n"
        for direction, top, name in sorted(ports, key=lambda port: port[0])
    ]
    return f"{header}//\n// Ports:\n{''.join(lines)}`timescale{rest}"


def _meaning_of(port: str) -> str:
    """Each engine of a stream top has its number in its ports' names."""
    return _WISHBONE if port.startswith("wb_") else _MEANINGS[re.sub(r"\d+", "", port)]


def _with_named_ports(verilog: str) -> str:
    """A generated port has one name in every module that it passes: that of a driver or a reader."""
    names, taken = dict[str, str](), set(_NAME.findall(verilog))
    for module in reversed(_MODULE.findall(verilog)):
        joined = {wire: port for port, wires in _CONNECTION.findall(module) for wire in _NAME.findall(wires)}
        drivers = joined | dict(_CONNECTION.findall(module)) | dict(_ASSIGNMENT.findall(module))
        for port in dict.fromkeys(_GENERATED_PORT.findall(module)):
            sources = _NAME.findall(drivers.get(port, ""))
            for _ in range(8):
                sources = [new for each in sources for new in _sources_of(each, drivers)][:8]
            if port not in names and (own := [each for each in sources if not _is_numbered(each)]):
                names[port] = _unused(f"{_plain(own[0])}_part", taken)
    readers = {source: target for target, source in _ASSIGNMENT.findall(verilog) if not _is_numbered(target)}
    for port in dict.fromkeys(_GENERATED_PORT.findall(verilog)):
        names[port] = names.get(port) or _unused(_plain(f"{readers.get(port, '')} part"), taken)
    return _GENERATED_PORT.sub(lambda found: names[found[0]], verilog)


def _sources_of(name: str, drivers: dict[str, str]) -> list[str]:
    return _NAME.findall(drivers.get(name, "")) if _is_numbered(name) else [name]


def _with_named_wires(module: str) -> str:
    """A numbered wire is called after what it feeds. A name that was given twice keeps its number."""
    feeds, counts, taken = dict[str, str](), Counter[str](), set(_NAME.findall(module))
    for target, expression in (*_ASSIGNMENT.findall(module), *_CONNECTION.findall(module)):
        for source in _NAME.findall(expression):
            if source != target:
                feeds.setdefault(source, target)
    names = {}
    for name in dict.fromkeys(each for each in _NAME.findall(module) if _is_numbered(each)):
        target, seen = name, set()
        while _is_numbered(target) and target in feeds and target not in seen:
            seen.add(target)
            target = feeds[target]
        stem = "condition" if _is_numbered(target) else f"{_plain(target)}_term"
        counts[stem] += 1
        names[name] = _unused(f"{stem}_{counts[stem]}", taken)
    # A port must have the same name in its parent, so this renaming depends on nothing but the name.
    return _ESCAPED.sub(lambda found: names.get(found[0]) or _unescaped(found[0]), module)


def _is_numbered(name: str) -> bool:
    return bool(re.match(r"\\(\$\d|port\$)", name))


def _unescaped(name: str) -> str:
    """A keyword stays escaped. No name of the source has two underscores running."""
    return name if name[1:-1].isidentifier() else re.sub(r"\W", "__", name[1:-1]).lstrip("_")


def _plain(name: str) -> str:
    return re.sub(r"\W+", "_", re.sub(r"\$\d+", "", name)).strip("_")


def _unused(stem: str, taken: set[str]) -> str:
    name, number = stem, 1
    while name in taken:
        name = f"{stem}_{(number := number + 1)}"
    taken.add(name)
    return name
