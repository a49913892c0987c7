"""Placing and routing until timing is met. Fmax moves by several per cent with the placer's seed alone."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from countfree_emulator.common.errors import ToolError

from .yowasp import run_yowasp

MISSED_TIMING = re.compile(r"([\d.]+) MHz \(FAIL at ([\d.]+) MHz\)")
_MOST_SEEDS, _NEAR_MISS_SHARE = 3, 0.93


def place_in_time(
    nextpnr: str, arguments: Sequence[str], folder: Path, seed: int, tell: Callable[[str], None]
) -> int:
    """Run nextpnr, and after a near miss again with the next seed. Returns the seed that met timing."""
    last_seed = min(seed + _MOST_SEEDS, 2**31) - 1
    while True:
        try:
            run_yowasp(nextpnr, [*arguments, "--seed", str(seed)], folder)
            return seed
        except ToolError as error:
            missed = MISSED_TIMING.search(str(error))
            if seed == last_seed or not missed or float(missed[1]) < _NEAR_MISS_SHARE * float(missed[2]):
                raise
            seed += 1
            tell(f"that reached {missed[1]} MHz of {missed[2]}, so it is placed again with seed {seed}")
