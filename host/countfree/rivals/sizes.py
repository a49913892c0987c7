"""Our pixels by name, each at its own size."""

from dataclasses import replace
from typing import Any

from countfree_emulator.common.checks import one_of
from countfree_emulator.config import SensorConfig
from countfree_emulator.kinds.windows import NO_WINDOW

PIXELS: dict[str, dict[str, Any]] = {
    "gap": {},
    "paced": {"rule": "paced"},
    "focus": {"focus": True},
    "gated": {"mode": "gated"},
    "scouts": {"bins": 4, "scouts": 4},
}
_PLAIN = NO_WINDOW | dict.fromkeys(("schedule", "fraction_bits", "counter_bits"))
_PLAIN |= {name: getattr(SensorConfig, name) for name in ("bins", "mode", "rule", "dither")}
_TICKS_A_SCOUT, _MOST_SCOUTS = 64, 16


def with_pixel(config: SensorConfig, pixel: str | None, bins: int | None = None) -> SensorConfig:
    """The same timing and SPADs behind one of `PIXELS`, with as many scouts as suit it. None is its own."""
    changes: dict[str, Any] = {} if pixel is None else _PLAIN | PIXELS[one_of("the pixel", pixel, PIXELS)]
    if changes.get("scouts"):
        changes["scouts"] = min(max(config.ticks // _TICKS_A_SCOUT, 1), _MOST_SCOUTS)
    changes["bins"] = min(changes.get("bins", config.bins), config.ticks) if bins is None else bins
    return replace(config, **changes)
