"""Areas without synthesis, in gate equivalents, and the smallest build of a sensor.

The weights were fitted to `measure_area` with clock gates in sky130, over twelve pixels of 4 to 64 bins,
twelve with scouts, ten zooms and four plain histograms. They are within 8 % of each.
"""

from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import SensorConfig
from countfree_emulator.design import PixelDesign, lane_counts
from countfree_emulator.zoom import Zoom

SKY130_GATE_UM2 = 3.7536
_A_STATE_BIT, _A_VALUE_BIT = 8.17, 66.1
_A_PIPELINED_ADDER_BIT, _A_PLAIN_ADDER_BIT, _A_FOCUSED_BOUNDARY_BIT = 40.9, 14.5, 100.4
_A_COUNTER_BIT, _A_FRONT_END = 7.86, 388.0
_A_SCOUTED_ADDER_BIT, _A_SCOUTS_PIPELINE, _A_GATE, _A_SCOUTED_PIXEL = 9.7, 2120.0, 312.0, 765.0
_A_ZOOM_STATE_BIT, _A_ZOOM_COUNTER_BIT, _A_ZOOM = 20.85, 7.67, 110.0
# A sky130 SRAM cell of 1.9 um2, in a macro that many pixels share and that is half cells.
_AN_SRAM_BIT = 1.0
_QUICKEST_CLOCK_HZ = 400e6
_A_BOUNDED_LANE_BIT = 6.0
# Fitted to the study `design-space`.
_A_GATE_AND_CLOCK_J, _A_GATE_AND_DETECTION_J = 0.35e-15, 5e-15


def pixel_gates(design: PixelDesign) -> float:
    return _unbounded_gates(design) + _A_BOUNDED_LANE_BIT * design.lanes.bit_length() * design.bounded


def frame_energy_j(gates: float, clocks: float, detections: float, rows: int) -> float:
    """Of a pixel whose adders pass over its values in so many `rows`. It is good to a factor of 3."""
    return gates * (_A_GATE_AND_CLOCK_J * clocks + _A_GATE_AND_DETECTION_J * detections * rows**0.75)


def _unbounded_gates(design: PixelDesign) -> float:
    if design.scouts:
        adders = _A_SCOUTED_ADDER_BIT * design.adders * design.value_bits
        logic = (
            _A_SCOUTED_PIXEL
            + _A_GATE * design.window.has_gate
            + adders
            + _A_SCOUTS_PIPELINE * design.pipelined
        )
        return _A_STATE_BIT * design.state_bits + logic
    adder_bit = _A_PIPELINED_ADDER_BIT if design.pipelined else _A_PLAIN_ADDER_BIT
    return (
        _A_STATE_BIT * design.state_bits
        + (adder_bit * design.adders + _A_VALUE_BIT) * design.value_bits
        + _A_FOCUSED_BOUNDARY_BIT * design.readout_bits * bool(design.window_ticks)
    )


def histogram_gates(bits: int) -> tuple[float, float]:
    """With its counters in flip-flops, and in SRAM."""
    return _A_FRONT_END + _A_COUNTER_BIT * bits, _A_FRONT_END + _AN_SRAM_BIT * bits


def zoom_gates(zoom: Zoom) -> tuple[float, float]:
    """Likewise."""
    bits = zoom.counters * zoom.counter_bits
    logic = _A_ZOOM + _A_ZOOM_STATE_BIT * (zoom.state_bits - bits)
    return logic + _A_ZOOM_COUNTER_BIT * bits, logic + _AN_SRAM_BIT * bits


def smallest_build(config: SensorConfig) -> PixelDesign:
    """That of least area whose clock is at most 400 MHz, or else as slow as the dead time lets it be."""
    builds = []
    for sharing in {config.bins, *(1 << power for power in range(config.bins.bit_length()))}:
        for lanes in reversed(lane_counts(config.ticks)):
            try:
                builds.append(config.design(lanes, sharing, narrow=True))
                break
            except ConfigError:
                continue

    def cost(design: PixelDesign) -> tuple[float, float, int]:
        return (
            max(1 / (design.lanes * config.tick_s), _QUICKEST_CLOCK_HZ),
            pixel_gates(design),
            design.sharing,
        )

    best = min(builds, key=cost)
    # Lanes beyond those that the clock needs only add logic.
    enough = (n for n in lane_counts(config.ticks) if n * config.tick_s * _QUICKEST_CLOCK_HZ >= 2)
    return config.design(min(next(enough, best.lanes), best.lanes), best.sharing, narrow=True)
