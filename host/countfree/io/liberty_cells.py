"""What a library's cells do, and what energy that takes. Everything is in SI units."""

import functools
import importlib.util
import itertools
import re
import sys
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.errors import ConfigError, ToolError
from countfree_emulator.common.extras import require_extra

_SCALE_OF_PREFIX = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_NAME = r"[A-Za-z_][\w.\[\]]*"


@dataclass(frozen=True)
class Table:
    """A figure by an input's transition time and an output's load."""

    by_load: tuple[bool, ...]
    axes: tuple[Floats, ...]
    values: Floats
    related_pin: str = ""
    when: str = ""

    def at(self, transition_s: float, load_f: float) -> float:
        """Interpolated, and past the ends, extrapolated."""
        values = self.values
        for by_load, axis in zip(self.by_load, self.axes, strict=True):
            wanted = load_f if by_load else transition_s
            low = max(min(int(np.searchsorted(axis, wanted)), len(axis) - 1) - 1, 0)
            high = min(low + 1, len(axis) - 1)
            share = (wanted - axis[low]) / (axis[high] - axis[low]) if high > low else 0
            values = values[low] * (1 - share) + values[high] * share
        return float(values)


@dataclass(frozen=True)
class Pin:
    """`energies` has, for each supply, the tables of both edges under every condition."""

    is_output: bool
    capacitance_f: float
    function: str
    energies: list[list[Table]]
    transitions: list[Table]

    def edge_energy_j(self, transition_s: float, load_f: float, high: Mapping[str, float]) -> float:
        """Within the cell, for one edge of this pin. `high` has each pin's share of time at 1."""
        total_j = 0.0
        for tables in self.energies:
            arcs = [[t for t in tables if t.related_pin == pin] for pin in {t.related_pin: 0 for t in tables}]
            means = [
                np.average([t.at(transition_s, load_f) for t in arc], weights=_weights(arc, high))
                for arc in arcs
            ]
            total_j += float(np.mean(means))
        return total_j


def _weights(tables: Sequence[Table], high: Mapping[str, float]) -> list[float]:
    """How long each one's condition holds, were the pins independent. One with none has the rest."""
    shares = {}
    for when in {each.when for each in tables} - {""}:
        names, values = truth_table(when)
        ones, duty = (
            np.flatnonzero(values)[:, None] >> np.arange(len(names)) & 1,
            [high.get(n, 0.5) for n in names],
        )
        shares[when] = float(np.where(ones, duty, np.subtract(1, duty)).prod(axis=1).sum())
    return [shares.get(each.when, max(1 - sum(shares.values()), 0)) + 1e-9 for each in tables]


@dataclass(frozen=True)
class Cell:
    """A flip-flop has a `state`, by name and negated, which takes `next_state` on an edge of `clock`.

    A clock gate passes `clock` to its output while `enable`.
    """

    pins: dict[str, Pin]
    volts: float
    leakage_w: float
    clock: str = ""
    state: tuple[str, ...] = ()
    next_state: str = ""
    enable: str = ""


@functools.cache
def truth_table(function: str) -> tuple[list[str], list[int]]:
    """A liberty function's names, and its value for each number whose bits they are, from the lowest."""
    tokens = re.findall(rf"{_NAME}|\S", function)
    names = list(dict.fromkeys(token for token in tokens if re.fullmatch(_NAME, token)))
    levels = {name: np.arange(1 << len(names)) >> bit & 1 for bit, name in enumerate(names)}
    left = [*tokens, ")"][::-1]

    def either() -> Any:
        value = both()
        while left[-1] in "+|" and left.pop():
            value = value | both()
        return value

    def both() -> Any:
        value = differs()
        while left[-1] not in "+|)":  # two terms side by side are an AND too
            if left[-1] in "&*":
                left.pop()
            value = value & differs()
        return value

    def differs() -> Any:
        value = term()
        while left[-1] == "^" and left.pop():
            value = value ^ term()
        return value

    def term() -> Any:
        token = left.pop()
        if token == "!":
            return 1 - term()
        if token == "(":
            value, _ = either(), left.pop()
        else:
            value = levels[token] if token in levels else int(token)
        while left[-1] == "'" and left.pop():
            value = 1 - value
        return value

    return names, np.broadcast_to(either(), 1 << len(names)).tolist()


def read_cells(libraries: Sequence[str], wanted: Collection[str]) -> dict[str, Cell]:
    """Those cells, each from the first of the libraries' texts that has it."""
    if sys.version_info >= (3, 14) and not importlib.util.find_spec("libparse"):
        raise ToolError("energy needs the package lln-libparse, which has no wheel for Python 3.14: use 3.13")
    require_extra("fpga", "libparse")
    from libparse import LibertyParser

    cells: dict[str, Cell] = {}
    for text in libraries:
        with tempfile.NamedTemporaryFile("w+", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            with open(file.name, encoding="utf-8") as stream:
                parser = LibertyParser(stream)
        own = [each for each in _groups(parser.ast, "cell") if _names(each)[0] in set(wanted) - cells.keys()]
        if own:
            library = _Library(parser.ast)
            cells |= {_names(each)[0]: library.cell(each) for each in own}
    return cells


def _groups(parent: Any, *kinds: str) -> Iterator[Any]:
    return (child for child in parent.children if child.id in kinds)


def _values(group: Any) -> dict[str, str]:
    plain = (child for child in group.children if not child.children)
    return {child.id: (child.value or ",".join(child.args)).replace('"', "") for child in plain}


def _names(group: Any) -> list[str]:
    return [name.strip('"') for name in group.args]


def _numbers(text: str) -> Floats:
    return np.array(re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", text), float)


class _Library:
    def __init__(self, library: Any) -> None:
        self._own = own = _values(library)
        templates = _groups(library, "power_lut_template", "lu_table_template")
        self._templates = {(each.id, _names(each)[0]): _values(each) for each in templates}
        voltages = [own.get("nom_voltage")]
        voltages += [_values(each).get("voltage") for each in _groups(library, "operating_conditions")]
        if not any(voltages) or "capacitive_load_unit" not in own:
            raise ConfigError("it has no nom_voltage or capacitive_load_unit, which energy needs")
        self._farad, self._second = self._unit("capacitive_load_unit", ""), self._unit("time_unit", "1ns")
        self._watt, volt = self._unit("leakage_power_unit", "1nW"), self._unit("voltage_unit", "1V")
        self._volts, self._joule = float(next(filter(None, voltages))) * volt, self._farad * volt**2

    def _unit(self, name: str, default: str) -> float:
        found = re.fullmatch(r"([\d.]+)[, ]*([munpf]?)[fswv]", self._own.get(name, default).lower())
        if found is None:
            raise ConfigError(f"its {name} is no unit that is known")
        return float(found[1]) * _SCALE_OF_PREFIX[found[2]]

    def cell(self, group: Any) -> Cell:
        own, roles = _values(group), dict[str, Any]()
        pins = {name: self._pin(pin) for pin in _groups(group, "pin") for name in _names(pin)}
        for flop in _groups(group, "ff"):
            given = _values(flop)
            roles = {"clock": given["clocked_on"].strip("() "), "next_state": given["next_state"]}
            roles["state"] = tuple(_names(flop))
        for pin, role in itertools.product(_groups(group, "pin"), ("clock", "enable")):
            if _values(pin).get(f"clock_gate_{role}_pin") == "true":
                roles[role] = _names(pin)[0]
        states = [_values(each) for each in _groups(group, "leakage_power")]
        by_state = _by_supply([(each, float(each["value"])) for each in states])
        leakage = own.get("cell_leakage_power") or sum(np.mean(each) for each in by_state)
        leakage = leakage or self._own.get("default_cell_leakage_power", 0)
        return Cell(pins, self._volts, float(leakage) * self._watt, **roles)

    def _pin(self, pin: Any) -> Pin:
        own = _values(pin)
        energies = [
            (
                given,
                replace(
                    self._table(table, "power_lut_template", self._joule),
                    related_pin=given.get("related_pin", ""),
                    when=given.get("when", ""),
                ),
            )
            for power, given in ((each, _values(each)) for each in _groups(pin, "internal_power"))
            for table in _groups(power, "rise_power", "fall_power", "power")
        ]
        transitions = [
            self._table(table, "lu_table_template", self._second)
            for timing in _groups(pin, "timing")
            for table in _groups(timing, "rise_transition", "fall_transition")
        ]
        capacitance_f = float(own.get("capacitance", self._own.get("default_input_pin_cap", 0))) * self._farad
        is_output = own.get("direction") == "output"
        return Pin(is_output, capacitance_f, own.get("function", ""), _by_supply(energies), transitions)

    def _table(self, table: Any, kind: str, unit: float) -> Table:
        own = self._templates.get((kind, _names(table)[0]), {}) | _values(table)
        numbers = [number for number in "123" if f"variable_{number}" in own]
        by_load = tuple("capacitance" in own[f"variable_{number}"] for number in numbers)
        axes = tuple(
            _numbers(own[f"index_{number}"]) * (self._farad if load else self._second)
            for number, load in zip(numbers, by_load, strict=True)
        )
        return Table(by_load, axes, _numbers(own["values"]).reshape([len(axis) for axis in axes]) * unit)


def _by_supply(entries: Sequence[tuple[Mapping[str, str], Any]]) -> list[list[Any]]:
    supplies: dict[str | None, list[Any]] = {}
    for attributes, entry in entries:
        supplies.setdefault(attributes.get("related_pg_pin"), []).append(entry)
    return list(supplies.values())
