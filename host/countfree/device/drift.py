"""How a chip's delays have changed since they were measured. Heat and supply scale them all alike."""

from collections import deque

import numpy as np

from countfree_emulator.common.array_types import Floats, Longs

# A scale that is wrong by the first moves a distance by about a millimetre.
SETTLED_ERROR, LEAST_JUMP = 5e-4, 1e-3
_JUMP_SIGMAS = 5
# Of one lap, from rounding and uneven taps. Twice that of the simulated lines.
_LAP_ERROR_TAPS = 1.5


class Drift:
    """`scale` is the mean of as many of the latest readings as it takes to reach `SETTLED_ERROR`."""

    def __init__(self) -> None:
        self.scale, self.error = 1.0, SETTLED_ERROR
        self._readings = deque([(SETTLED_ERROR**-2, 1.0)])

    def heed(self, scale: float, error: float) -> bool:
        """Take a reading. Returns whether the latest ones show a jump, which outdates all before them."""
        self._readings.append((error**-2, scale))
        weights, scales = np.array(self._readings).T
        # In dim light no one reading can show it, so try every place between two.
        sums = np.cumsum([weights, weights * scales], axis=1)
        before, after = sums[:, :-1], sums[:, -1:] - sums[:, :-1]
        steps = np.abs(after[1] / after[0] * before[0] / before[1] - 1)
        sigmas = steps * (steps > LEAST_JUMP) / np.sqrt(1 / before[0] + 1 / after[0])
        if jumped := sigmas.max() > _JUMP_SIGMAS:
            weights[: sigmas.argmax() + 1] = 0
        # The oldest count for only as much as is still wanted.
        weights = np.minimum(weights, (SETTLED_ERROR**-2 - (weights.sum() - np.cumsum(weights))).clip(min=0))
        for _ in range(np.count_nonzero(weights == 0)):
            self._readings.popleft()
        self.scale, self.error = float(np.average(scales, weights=weights)), float(weights.sum() ** -0.5)
        return bool(jumped)

    def heed_laps(self, first_taps: Floats, counts: Longs, taps: Longs, most_counted: float = np.inf) -> bool:
        """The same, from each channel's laps, which once took `first_taps` each, or NaN.

        A lap is how far an edge runs in one clock. Laps that all start on a few taps are rounded alike, and
        so are worth no more than `most_counted`.
        """
        known = (counts > 0) & np.isfinite(first_taps)
        if not known.any():
            return False
        weights = np.minimum(counts[known], most_counted) * (first_taps[known] / _LAP_ERROR_TAPS) ** 2
        scales = first_taps[known] * counts[known] / taps[known]
        return self.heed(float(np.average(scales, weights=weights)), float(weights.sum() ** -0.5))
