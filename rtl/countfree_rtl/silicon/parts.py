"""The parts whose area is measured on their own."""

from dataclasses import replace

from amaranth import Cat, Module, Signal, Value
from amaranth.back import rtlil

from countfree_emulator.config import SensorConfig
from countfree_emulator.design import PixelDesign
from countfree_emulator.zoom import Zoom

from ..export import stream_verilog
from ..fpga.counting_histogram import CountingHistogram
from ..idioms import FOR_EXPORT, delayed
from ..pixel.bank import picked_boundary
from ..pixel.controller import Controller
from ..pixel.focus import Gate
from ..pixel.front_end import FrontEnd, blind_after_word
from ..pixel.interfaces import setting_widths
from ..pixel.pixel import Pixel
from ..stream.ram import without_rams
from ..stream.top import stream_design
from .zoom import ZoomPixel


def lone_pixel(design: PixelDesign, name: str) -> str:
    """RTLIL of all that an array repeats for each pixel. What its pixels share is left as inputs."""
    m, column = Module(), Signal(range(design.adders))
    m.submodules.pixel = pixel = Pixel(design)
    front_end, bank, boundary = pixel.front_end, pixel.bank, Signal(design.readout_bits)
    m.d.comb += boundary.eq(picked_boundary(m, design, bank, column, 0))
    ports = [*_front_end_ports(front_end), bank.beat, bank.lost, bank.reading, bank.read_row]
    ports += [column, boundary, pixel.detections, front_end.detection]
    ports += [getattr(bank.placer, name) for name in design.window.registers]
    ports += [front_end.bounds] if design.bounded else []
    arrivals, gated = Signal(design.lanes), Signal()
    if design.window.confines:
        m.d.comb += bank.placer.gated.eq(gated)
        ports += [bank.placer.reward, bank.placer.gate_epoch_ends]
    elif design.window.checks:
        m.d.comb += bank.scanned.eq(boundary)
        ports.append(bank.check)
    if design.window.has_gate:
        m.submodules.gate = gate = Gate(design)
        m.d.comb += gate.shut.eq(bank.placer.shut if design.window.confines else gated & bank.placer.locked)
        m.d.comb += [
            front_end.arrivals.eq(arrivals & gate.lanes),
            gate.window_start.eq(bank.placer.window_start),
        ]
        ports += [arrivals, gated, gate.clear, gate.moving, gate.tick, gate.lanes]
    else:
        ports.append(front_end.arrivals)
    return _rtlil(m, ports, name)


def histogram_pixel(design: PixelDesign, counters: int, name: str) -> str:
    """RTLIL of the rival: the same front end, and counters that share one incrementer."""
    m, reading, address = Module(), Signal(), Signal(range(counters))
    m.submodules.front_end = front_end = FrontEnd(design)
    m.submodules.counts = counts = CountingHistogram(counters, design.counter_bits, in_ram=True)
    found = front_end.detection
    m.d.comb += [counts.add.eq(found.valid), counts.index.eq(found.tick[-len(address) :])]
    with m.If(reading):
        m.d.comb += counts.index.eq(address)
    ports = [*_front_end_ports(front_end), front_end.arrivals, reading, address, counts.clear, counts.count]
    return _rtlil(m, ports, name)


def zoom_pixel(design: PixelDesign, zoom: Zoom, name: str) -> str:
    """RTLIL of the stronger rival, behind the same front end."""
    m = Module()
    m.submodules.front_end = front_end = FrontEnd(design)
    m.submodules.zoom = pixel = ZoomPixel(zoom)
    m.d.comb += [pixel.detected.eq(front_end.detection.valid), pixel.tick.eq(front_end.detection.tick)]
    ports = [getattr(pixel, port) for port in pixel.signature.members if port not in ("detected", "tick")]
    return _rtlil(m, [*_front_end_ports(front_end), front_end.arrivals, *ports], name)


def zoom_array(design: PixelDesign, zoom: Zoom, name: str) -> str:
    """RTLIL of that with a controller, and enough of `countfree_pixel`'s ports to take a frame."""
    # That of scouts counts cycles, and has no schedule.
    timed = replace(
        design, rule="paced", scouts=1, window_ticks=4, reach_ticks=1, score_bits=3, gateless=True
    )
    m = Module()
    m.submodules.controller = controller = Controller(timed, drain_clocks=2)
    m.submodules.front_end = front_end = FrontEnd(timed)
    m.submodules.zoom = pixel = ZoomPixel(zoom)
    settings = {port: Signal(bits, name=port) for port, bits in setting_widths(design).items()}
    m.d.comb += [
        controller.settings[port].eq(settings[port]) for port in settings if port in setting_widths(timed)
    ]
    beat = controller.beat
    blind = delayed(m, blind_after_word(design, settings["dead_ticks"]), "blind", when=beat.clear)
    cycle = delayed(m, beat.cycle, "cycle", when=beat.cycle_start)
    m.d.comb += [front_end.beat.eq(beat), front_end.blind_after_word.eq(blind), pixel.clear.eq(beat.clear)]
    m.d.comb += [front_end.synchronous.eq(settings["synchronous"]), pixel.laser_off.eq(settings["laser_off"])]
    m.d.comb += [pixel.detected.eq(front_end.detection.valid), pixel.tick.eq(front_end.detection.tick)]
    m.d.comb += [pixel.cycle.eq(cycle), pixel.overdue.eq(Cat(cycle >= last for last in zoom.deadlines))]
    ports = settings | {port: getattr(controller, port) for port in ("start", "advance", "busy", "sampling")}
    ports |= {"arrivals": front_end.arrivals, "read_binner": pixel.read_counter, "boundary": pixel.count}
    ports |= {port: getattr(pixel, port) for port in ("total", "step", "window_start", "window_cycle")}
    named = {port: (signal, None) for port, signal in ports.items()}
    return str(rtlil.convert(m, name=name, platform=FOR_EXPORT, ports=named, emit_src=False))


def stream_logic(
    config: SensorConfig, pixels: int, engines: int, pipelined: bool, name: str
) -> tuple[str, int]:
    """Verilog of the stream top with its RAMs as black boxes, and their bits."""
    return without_rams(
        stream_verilog(stream_design(config, pipelined), pixels, engines, name, config.settings)
    )


def _front_end_ports(front_end: FrontEnd) -> list[Value]:
    return [front_end.beat, front_end.blind_after_word, front_end.synchronous]


def _rtlil(m: Module, ports: list[Value], name: str) -> str:
    named = {f"port_{index}": (Value.cast(port), None) for index, port in enumerate(ports)}
    return str(rtlil.convert(m, name=name, platform=FOR_EXPORT, ports=named, emit_src=False))
