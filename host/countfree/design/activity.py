"""Counting the edges on every net of a mapped netlist, clock by clock and with no delays."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.jit import compiled

from ..io.liberty_cells import Cell, truth_table

_LOW, _HIGH = 0, 1  # Yosys numbers its nets from 2
_CLOCKS_AT_ONCE = 100_000


class _Circuit(NamedTuple):
    """Gates are in an order in which each follows those that drive it. Flip-flops are grouped by clock."""

    gate_inputs: Longs  # (gates, most inputs), padded by _LOW
    gate_values: Any  # (gates, 2**most inputs)
    gate_output: Longs
    first_load: Longs  # of each net, in `loads`
    loads: Longs
    clock_net: Longs
    clock_enable: Longs
    first_flop: Longs  # of each clock
    flop_next: Longs
    flop_state: Longs
    level: Any
    edges: Longs
    high_clocks: Longs  # of each net, less the clocks so far if it is high now
    clocks: Longs  # (1,)
    stale: Any  # gates whose inputs have changed


def _net_of(bit: int | str) -> int:
    return bit if isinstance(bit, int) else int(bit == "1")


def placed_cells(wiring: Mapping[str, Any], cells: Mapping[str, Cell]) -> list[tuple[Cell, dict[str, int]]]:
    """Each with its pins' nets."""
    return [
        (cells[each["type"]], {pin: _net_of(bits[0]) for pin, bits in each["connections"].items() if bits})
        for each in wiring["cells"].values()
    ]


class Activity:
    """A netlist from Yosys's JSON, whose flip-flops take `clk` directly or through one clock gate.

    `edges` counts those of each net so far.
    """

    def __init__(self, wiring: Mapping[str, Any], cells: Mapping[str, Cell]) -> None:
        self._ports = {
            name: np.array([*map(_net_of, port["bits"])]) for name, port in wiring["ports"].items()
        }
        nets = 1 + max(net for named in wiring["netnames"].values() for net in map(_net_of, named["bits"]))
        gates: dict[int, tuple[list[int], list[int]]] = {}
        enables, flops = {int(self._ports["clk"][0]): _HIGH}, defaultdict[Any, list[tuple[int, int]]](list)
        for cell, pins in placed_cells(wiring, cells):
            outputs = {net: cell.pins[pin].function for pin, net in pins.items() if cell.pins[pin].is_output}
            if cell.enable:
                enables |= dict.fromkeys(outputs, pins[cell.enable])
                continue
            if cell.state:
                state, negated, following, nets = *range(nets, nets + 3), nets + 3
                pins = pins | dict(zip(cell.state, (state, negated), strict=False))
                outputs |= {negated: f"!{cell.state[0]}", following: cell.next_state}
                flops[pins.get(cell.clock)].append((following, state))
            for net, function in outputs.items():
                names, values = truth_table(function)
                gates[net] = [pins[name] for name in names], values
        if flops.keys() - enables.keys():
            raise ConfigError("energy needs flip-flops that take the clock's rising edge")
        self._circuit = _arranged(gates, enables, flops, nets)
        self._next_word = np.zeros(2, np.int64)
        self.edges, self.clocks = self._circuit.edges, 0
        self._drivers = {net: inputs for net, (inputs, _) in gates.items()}
        self._drivers |= {net: [enable] for net, enable in enables.items()}
        self._drivers |= {state: [following, net] for net, own in flops.items() for following, state in own}

    @property
    def high_clocks(self) -> Floats:
        """For how many clocks so far each net has been high. A running clock is for half of each."""
        circuit = self._circuit
        high = circuit.high_clocks + circuit.level * float(circuit.clocks[0])
        high[circuit.clock_net] = circuit.edges[circuit.clock_net] / 4
        return np.asarray(high)

    def nets_behind(self, port: str) -> set[int]:
        """Those that depend on a port, however many clocks later."""
        found, size = set(self._ports[port].tolist()), 0
        while size < (size := len(found)):
            found |= {net for net, inputs in self._drivers.items() if not found.isdisjoint(inputs)}
        return found

    def drive(self, **levels: int) -> None:
        for name, level in levels.items():
            for bit, net in enumerate(self._ports[name]):
                _set(self._circuit, net, level >> bit & 1)
        _settle(self._circuit)

    def read(self, port: str) -> int:
        return sum(int(self._circuit.level[net]) << bit for bit, net in enumerate(self._ports[port]))

    def tick(self, clocks: int = 1) -> None:
        for _ in range(clocks):
            _tick(self._circuit)
        self.clocks += clocks

    def expose(self, word_clocks: Longs, word_lanes: Any) -> Iterable[int]:
        """Give each word to `arrivals` in its clock of `sampling`, while `busy`. Yields how far that is."""
        ports, self._next_word[:] = self._ports, 0
        flags = ports["arrivals"], ports["sampling"][0], ports["busy"][0]
        while self.read("busy"):
            self.clocks += _expose(self._circuit, *flags, word_clocks, word_lanes, self._next_word)
            yield int(self._next_word[1])


def _arranged(
    gates: Mapping[int, tuple[list[int], list[int]]],
    enables: Mapping[int, int],
    flops: Mapping[Any, list[tuple[int, int]]],
    nets: int,
) -> _Circuit:
    sorter = TopologicalSorter({net: inputs for net, (inputs, _) in gates.items()})
    order = [net for net in sorter.static_order() if net in gates]
    width = max(len(inputs) for inputs, _ in gates.values())
    gate_inputs, gate_values = (
        np.zeros((len(order), width), np.int64),
        np.zeros((len(order), 1 << width), np.uint8),
    )
    for index, net in enumerate(order):
        inputs, values = gates[net]
        gate_inputs[index, : len(inputs)], gate_values[index, : len(values)] = inputs, values
    by_net = np.argsort(gate_inputs.ravel(), kind="stable")
    flop_next, flop_state = (
        np.array([flop for net in enables for flop in flops[net]], np.int64).reshape(-1, 2).T
    )
    level, stale = np.zeros(nets, np.uint8), np.zeros(-(-len(order) // 8) * 8, np.uint8)
    level[_HIGH] = stale[: len(order)] = 1
    return _Circuit(
        gate_inputs,
        gate_values,
        np.array(order),
        np.searchsorted(gate_inputs.ravel()[by_net], np.arange(nets + 1)),
        by_net // width,
        np.array([*enables]),
        np.array([*enables.values()]),
        np.cumsum([0, *(len(flops[net]) for net in enables)]),
        flop_next.copy(),
        flop_state.copy(),
        level,
        np.zeros(nets, np.int64),
        np.zeros(nets, np.int64),
        np.zeros(1, np.int64),
        stale,
    )


@compiled(inline=True)
def _set(circuit: _Circuit, net: int, level: Any) -> None:
    if circuit.level[net] != level:
        circuit.level[net] = level
        circuit.edges[net] += 1
        circuit.high_clocks[net] += -circuit.clocks[0] if level else circuit.clocks[0]
        for load in range(circuit.first_load[net], circuit.first_load[net + 1]):
            circuit.stale[circuit.loads[load]] = 1


@compiled(allocates=False)
def _settle(circuit: _Circuit) -> None:
    eights = circuit.stale.view(np.uint64)
    for eight in range(len(eights)):
        for gate in range(8 * eight, 8 * eight + 8 * (eights[eight] != 0)):
            if circuit.stale[gate]:
                circuit.stale[gate], row = 0, 0
                for bit in range(circuit.gate_inputs.shape[1]):
                    row |= circuit.level[circuit.gate_inputs[gate, bit]] << bit
                _set(circuit, circuit.gate_output[gate], circuit.gate_values[gate, row])


@compiled(allocates=False)
def _tick(circuit: _Circuit) -> None:
    circuit.clocks[0] += 1
    # A state reaches nothing but through a gate, so flip-flops may take their turns.
    for clock in range(len(circuit.clock_net)):
        if circuit.level[circuit.clock_enable[clock]]:
            circuit.edges[circuit.clock_net[clock]] += 2
            for flop in range(circuit.first_flop[clock], circuit.first_flop[clock + 1]):
                _set(circuit, circuit.flop_state[flop], circuit.level[circuit.flop_next[flop]])
    _settle(circuit)


@compiled(allocates=False)
def _expose(
    circuit: _Circuit, arrivals: Longs, sampling: int, busy: int, clocks: Longs, lanes: Any, place: Longs
) -> int:
    """`place` is the next word, and the clocks of sampling so far. Returns the clocks that it ran."""
    before = np.uint64(1)
    for clock in range(_CLOCKS_AT_ONCE):
        word = np.uint64(0)
        if circuit.level[sampling]:
            if place[0] < len(clocks) and clocks[place[0]] == place[1]:
                word = lanes[place[0]]
                place[0] += 1
            place[1] += 1
        if word or before:
            for lane in range(len(arrivals)):
                _set(circuit, arrivals[lane], word >> np.uint64(lane) & np.uint64(1))
            _settle(circuit)
        if not circuit.level[busy]:
            return clock
        _tick(circuit)
        before = word
    return _CLOCKS_AT_ONCE
