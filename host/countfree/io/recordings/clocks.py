"""From the counts of an instrument's clock to laser cycles and delays."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Bools, Floats, Longs
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import SensorConfig

from .laser_period import find_period_s
from .recording import MAX_CYCLE

_EXACT_FLOAT = 1 << 53
_PHOTONS_A_PHASE = 256
# A phasor this much shorter than its photons is noise, and says nothing of the phase.
_LEAST_COHERENCE = 0.15


def whole_ratio(longer: float, shorter: float) -> int:
    """How often one time goes into another, or 0 if that is no whole number, to within 1 %."""
    ratio = round(longer / shorter)
    return ratio if ratio and abs(longer / shorter / ratio - 1) < 0.01 else 0


def folded(times: NDArray[Any], unit_s: float, config: SensorConfig) -> tuple[Longs, Floats]:
    """Cycles and delays of absolute times, when the laser fired at time 0."""
    period = Fraction(f"{config.period_s / unit_s:.15g}")  # 100 ns in ps must be 100000 exactly
    first_cycle, lead = 0, Fraction(0)
    if len(times) and (
        times.max() >= MAX_CYCLE * float(period) or (times.dtype.kind == "f" and times.max() >= _EXACT_FLOAT)
    ):
        raise ConfigError(
            "its times are too large to hold exactly: save them as whole numbers, or count them from the "
            "recording's start"
        )
    if len(times) and times.dtype.kind in "iu" and times.max() >= _EXACT_FLOAT >> 8:
        # A clock that has run for hours leaves a float too few digits, so count from the first time.
        first_cycle, lead = divmod(int(times.min()), period)
        times = times - times.min()
    cycle, delay = np.divmod(times.astype(np.float64) + float(lead), float(period))
    return cycle.astype(np.int64) + first_cycle, delay * unit_s


class MacroClock:
    """The coarse clock of an instrument that also measures each photon's delay from the laser.

    If it counts the laser's pulses, or every nth, a count names the cycle. Otherwise it runs on its
    own, and stamps either the photon or the pulse before it. The pulse's time is then rounded to a
    cycle, after taking off the laser's phase, which is followed as the two clocks drift apart.

    With `counts_syncs`, the delays are from the last count even if the laser is slower than those.
    """

    def __init__(self, unit_s: float, config: SensorConfig, counts_syncs: bool = False) -> None:
        self._unit_s, self._period_s, self._counts_syncs = unit_s, config.period_s, counts_syncs
        self._stamps_photons: bool | None = None
        self._phase = 0.0
        self.horizon = 0  # no later photon belongs to an earlier cycle

    def cycles(self, counts: NDArray[Any], delay_s: NDArray[Any], photon: Bools) -> tuple[Longs, Floats]:
        """The cycle and the delay of each record of the next stretch."""
        ratio = self._unit_s / self._period_s
        if counts.max() * ratio >= MAX_CYCLE:
            raise ConfigError("its times run past 2^53 laser cycles: count them from the recording's start")
        if cycles_a_count := whole_ratio(self._unit_s, self._period_s):
            cycle = counts.astype(np.int64) * cycles_a_count
        elif self._counts_syncs and (counts_a_cycle := whole_ratio(self._period_s, self._unit_s)):
            cycle, syncs = np.divmod(counts.astype(np.int64), counts_a_cycle)
            delay_s = delay_s + syncs * self._unit_s
        else:
            return self._rounded(counts * ratio, delay_s / self._period_s, photon), delay_s
        self.horizon = int(cycle[-1])
        return cycle, delay_s

    def _rounded(self, stamps: Floats, delays: Floats, photon: Bools) -> Longs:
        """All times here are in cycles."""
        if not photon.any():
            return np.rint(stamps - self._phase).astype(np.int64).clip(min=self.horizon)
        starts = np.arange(0, np.count_nonzero(photon), _PHOTONS_A_PHASE)

        def phasors(pulses: Floats) -> NDArray[np.complex128]:
            return np.add.reduceat(np.exp(2j * np.pi * (pulses[photon] % 1)), starts)

        if self._stamps_photons is None:
            self._stamps_photons = np.abs(phasors(stamps - delays)).sum() >= np.abs(phasors(stamps)).sum()
        pulses = stamps - delays * photon * self._stamps_photons
        found = phasors(pulses)
        clear = np.abs(found) > _LEAST_COHERENCE * np.diff(starts, append=np.count_nonzero(photon))
        turns = np.angle(found[clear]) / (2 * np.pi)
        phases = np.unwrap([self._phase, *turns], period=1)
        self._phase = float(phases[-1])
        stretch = (np.cumsum(photon) - 1).clip(min=0) // _PHOTONS_A_PHASE
        cycle = np.rint(pulses - phases[np.cumsum(clear)][stretch]).astype(np.int64)
        # Rounding moves a photon by a cycle or two. More than that is a fault, for the reader to find.
        slack = 3 + int(self._unit_s / self._period_s + delays[photon].max())
        cycle = np.where(cycle >= self.horizon - slack, cycle.clip(min=self.horizon), cycle)
        self.horizon = max(int(stamps[-1] - self._phase) - slack, self.horizon)
        return cycle


def period_behind(counts: NDArray[Any], unit_s: float, delay_s: NDArray[Any]) -> float | None:
    """The laser's period, if these photons' delays show that a count is too short to be one."""
    if len(delay_s) < 200:
        return None
    early, late = np.quantile(delay_s, [0.002, 0.998])
    if late - early < 1.2 * unit_s and early < 5 * unit_s:
        return None
    stamps_s = (counts - counts[0]) * unit_s
    for pulses_s in stamps_s - delay_s, stamps_s:
        period_s = find_period_s(np.sort(pulses_s), longer_than_s=max(0.9 * (late - early), 1.2 * unit_s))
        if period_s:
            return float(f"{period_s:.8g}")
    return None
