"""What a setting may hold, how people write it, and how one is declared."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from countfree_emulator.common import units
from countfree_emulator.common.checks import real_number, whole_number
from countfree_emulator.common.errors import ConfigError


class Kind(NamedTuple):
    """`parse` takes a value and its key. `unit` ends the key's name in Python."""

    wanted: str
    parse: Callable[[Any, str], Any]
    metavar: str | None = None
    unit: str = ""
    write: Callable[[Any], Any] = lambda value: value
    flag_type: Any = str


def parse_whole(value: Any, name: str = "") -> int:
    """A whole number, however it is written: 1000000, 1_000_000 or 1e6."""
    number = Decimal(str(value))
    if not number.is_finite() or number.adjusted() > 30 or number != number.to_integral_value():
        raise ValueError(value)
    return int(number)


def _only(kind: type, value: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError(value)
    return value


def _quantity(wanted: str, unit: str) -> Kind:
    def parse(value: Any, name: str) -> float:
        return units.parse_quantity(str(value), unit, name)

    return Kind(
        wanted,
        parse,
        wanted.split()[1].upper(),
        f"_{unit.lower()}",
        lambda value: units.format_quantity(value, unit),
    )


def _time_s(value: Any, name: str) -> float:
    return units.parse_time_s(str(value), name)


def _path_time_s(value: str, name: str) -> float:
    """A time, or the optical path that light covers in it, as renderers give."""
    if value.strip().casefold().endswith("m"):
        return units.parse_quantity(value, "m", name) / units.SPEED_OF_LIGHT_M_PER_S
    return _time_s(value, name)


def _times_s(values: Any, name: str) -> list[float]:
    return [
        math.nan if e == "none" else real_number(name, _time_s(e, name), -1, 1) for e in _only(list, values)
    ]


def _span_s(values: Any, name: str) -> tuple[float, float]:
    start, stop = values
    return _time_s(start, name), _time_s(stop, name)


def _array(value: Any, name: str) -> tuple[int, int]:
    cols, rows = map(parse_whole, re.split("[x\N{MULTIPLICATION SIGN}]", _only(str, value).casefold()))
    return whole_number("the array's columns", cols, 1, 1 << 16), whole_number(
        "the array's rows", rows, 1, 1 << 16
    )


def _numbers(values: Any, name: str) -> list[float]:
    return [real_number(name, each, -1e30, 1e30) for each in _only(list, values)]


def _word(value: Any, name: str) -> str:
    return str(_only(str, value).strip().casefold().replace("_", "-").replace(" ", "-"))


TIME = Kind("a time", _time_s, "TIME", "_s", units.format_time)
TIME_OR_PATH = TIME._replace(parse=_path_time_s)
SPAN = Kind(
    "two times",
    _span_s,
    "START STOP",
    "_s",
    lambda span: [*map(units.format_time, span)],
    flag_type=tuple[str, str],
)
TIMES = Kind(
    "a list", _times_s, write=lambda v: ["none" if math.isnan(e) else units.format_time(e) for e in v]
)
ARRAY = Kind("a size, as in 192x144", _array, "COLSxROWS", write=lambda size: "{}x{}".format(*size))
METRES = Kind("a length", units.parse_metres, "M", "_m")
ENERGY, POWER = _quantity("an energy", "J"), _quantity("a power", "W")
LENGTH, ANGLE = _quantity("a length", "m"), _quantity("an angle", "rad")
WHOLE = Kind("a whole number", parse_whole, "INTEGER")
NUMBER = Kind("a number", lambda value, _: float(str(value)), "NUMBER")
NUMBERS = Kind("a list", _numbers)
FLAG = Kind(
    "true or false", lambda v, _: bool(("false", "true").index(str(v).strip().casefold())), flag_type=bool
)
SWITCH = FLAG._replace(wanted="given or left out")
WORD = Kind("text", _word)
NAME = Kind("text", lambda value, _: _only(str, value), "NAME")
FILE = Kind("a file", lambda value, _: Path(value), "FILE")
SAMPLES = Kind("a file or a list", lambda v, name: v if isinstance(v, str) else _numbers(v, name), "FILE")


class Group(NamedTuple):
    """Settings that share a heading in `--help`, and the commands that offer them as flags.

    `compare` offers those of `simulate`.
    """

    title: str
    commands: str

    def __call__(
        self, kind: Kind, meaning: str, also: str = "", but: str = "", needs: str = "", python: str = ""
    ) -> Any:
        """Declare one, as a field of an attrs class.

        Args:
            also: further commands that offer it. `but` are those of the group that do not.
            needs: flags without any of which it does nothing.
            python: the keyword that takes it, if that is not its key and its unit.
        """

        def convert(value: Any, field: Any) -> Any:
            try:
                return None if value is None else kind.parse(value, field.name)
            except ConfigError:
                raise
            except (TypeError, ValueError, ArithmeticError):
                raise ConfigError(f"{field.name} must be {kind.wanted}, not {value!r}") from None

        commands = frozenset(f"{self.commands} {also}".split()) - set(but.split())
        if "simulate" in commands and "compare" not in but:
            commands |= {"compare"}
        declared = Declared(kind, self, meaning, commands, tuple(needs.split()), python)
        return attrs.field(
            default=None, converter=attrs.Converter(convert, takes_field=True), metadata={Declared: declared}
        )


class Declared(NamedTuple):
    kind: Kind
    group: Group
    meaning: str
    commands: frozenset[str]
    needs: tuple[str, ...]
    python: str


def declared_in(cls: Any) -> dict[str, Declared]:
    found = {field.name: field.metadata[Declared] for field in attrs.fields(cls)}
    return {key: each._replace(python=each.python or key + each.kind.unit) for key, each in found.items()}


def keywords_of(values: Any, *groups: Group) -> dict[str, Any]:
    """Those of these groups that are set, under their names in Python."""
    own = {key: each.python for key, each in declared_in(type(values)).items() if each.group in groups}
    return {name: getattr(values, key) for key, name in own.items() if getattr(values, key) is not None}
