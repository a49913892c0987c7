"""Physical constants, and times as people write them."""

import re
from decimal import Decimal

from .errors import ConfigError

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
METRES_PER_SECOND_OF_DELAY = SPEED_OF_LIGHT_M_PER_S / 2

_POWER_OF_UNIT = {"s": 0, "ms": -3, "us": -6, "ns": -9, "ps": -12, "fs": -15}
_TIME = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)?\s*([munpf]?s)?")


def parse_time_s(text: str, name: str = "a time") -> float:
    """Seconds in a text such as "75ns" or "0.25 ns". Only zero may go without a unit."""
    tidy = text.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    match = _TIME.fullmatch(tidy)
    if not match or not match[1] or (not match[2] and float(match[1])):
        units = ", ".join(_POWER_OF_UNIT)
        raise ConfigError(f"{name} needs a number and a unit ({units}), as in 75ns, not {text!r}")
    # Decimal scaling makes "100ns" the very float that 100e-9 is.
    return float(Decimal(match[1]).scaleb(_POWER_OF_UNIT[match[2] or "s"]))


def format_time(seconds: float) -> str:
    """A time in the largest unit that leaves it at least 1, as `parse_time_s` reads it."""
    for unit, power in _POWER_OF_UNIT.items():
        if abs(seconds) >= 10.0**power:
            return f"{seconds / 10.0**power:.14g}{unit}"
    return f"{seconds * 1e9:.9g}ns"
