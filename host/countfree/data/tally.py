"""What became of a result's pixels, and what to try."""

from collections import Counter

from countfree_emulator.common.errors import named
from countfree_emulator.config import SensorConfig

from .reasons import Reason, meaning_of
from .result import Result

_SATURATED = "are saturated: their signal is a lower bound"


class Tally:
    """Counts the pixels of results as they pass. Its text says what became of them, the commonest first."""

    def __init__(self, config: SensorConfig, replayed: bool) -> None:
        longer, pool = f"use more {named('cycles')}", ", or pool a scan's pixels as you replay it" * replayed
        scouts, paced, outside = (
            f", or {named('scouts')}" * (config.mode != "synchronous"),
            "",
            "use a wider gate",
        )
        if config.windowed:
            scouts, paced = "", f", or {named('rule', 'paced')} in place of a window"
            outside = (
                f"it is longer than the window, or the pixel locked elsewhere; use a longer {named('window')}"
            )
        self._remedies = {
            Reason.NO_PHOTONS: longer + pool,
            Reason.NO_RETURN: f"if there is a surface, {longer}{scouts}{pool}",
            Reason.SATURATED: f"use fewer {named('cycles')} or more {named('counter_bits')}",
            Reason.MISFIT: "check the pulse and the dead time, or run `countfree calibrate`",
            Reason.AMBIGUOUS: longer,
            Reason.OUTSIDE_WINDOW: outside,
            Reason.FOG: longer + paced,
            Reason.UNKNOWN: "decode again",
        }
        self._reasons, self._remarks = Counter[Reason](), Counter[str]()

    def add(self, result: Result) -> Result:
        self._reasons.update({reason: int((result.reason == reason).sum()) for reason in Reason})
        remedy = ", and their sigma is large. Dim the laser" * (result.height_m is None)
        self._remarks[_SATURATED + remedy] += int(result.saturated.sum())
        if (second_m := result.second_distance_m) is not None:
            self._remarks["have a second return"] += int((second_m == second_m).sum())
        return result

    def __str__(self) -> str:
        lines = [f"{self._reasons[Reason.VALID]:,} of {self._reasons.total():,} pixels valid"]
        lines += [f"{count:>9,}  of them {text}" for text, count in self._remarks.items() if count]
        for reason, count in self._reasons.most_common():
            lines += (
                [f"{count:>9,}  {meaning_of(reason)}: {self._remedies[reason]}"] if count and reason else []
            )
        return "\n".join(lines)
