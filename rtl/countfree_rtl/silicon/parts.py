"""The parts whose area is measured on their own."""

from amaranth import Module, Signal, Value
from amaranth.back import rtlil

from countfree_emulator.design import PixelDesign
from countfree_emulator.zoom import Zoom

from ..fpga.counting_histogram import CountingHistogram
from ..pixel.bank import picked_boundary
from ..pixel.focus import Gate
from ..pixel.front_end import FrontEnd
from ..pixel.pixel import Pixel
from .zoom import ZoomPixel


def lone_pixel(design: PixelDesign, name: str) -> str:
    """RTLIL of all that an array repeats for each pixel. What its pixels share is left as inputs."""
    m, column = Module(), Signal(range(design.adders))
    m.submodules.pixel = pixel = Pixel(design)
    front_end, bank, boundary = pixel.front_end, pixel.bank, Signal(design.readout_bits)
    m.d.comb += boundary.eq(picked_boundary(m, design, bank, column, 0))
    ports = [*_front_end_ports(front_end), bank.beat, bank.lost, bank.reading, bank.read_row]
    ports += [column, boundary, pixel.detections, front_end.detection]
    ports += [getattr(bank.placer, name) for name in design.window_registers]
    arrivals, gated = Signal(design.lanes), Signal()
    if scouts := bank.scouts:
        m.d.comb += scouts.gated.eq(gated)
        ports += [scouts.reward, scouts.gate_epoch_ends]
    elif bank.focus:
        m.d.comb += bank.scanned.eq(boundary)
        ports.append(bank.check)
    if design.has_gate:
        m.submodules.gate = gate = Gate(design)
        m.d.comb += gate.shut.eq(scouts.shut if scouts else gated & bank.placer.locked)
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


def _front_end_ports(front_end: FrontEnd) -> list[Value]:
    return [front_end.beat, front_end.blind_after_word, front_end.synchronous]


def _rtlil(m: Module, ports: list[Value], name: str) -> str:
    named = {f"port_{index}": (Value.cast(port), None) for index, port in enumerate(ports)}
    return str(rtlil.convert(m, name=name, ports=named, emit_src=False))
