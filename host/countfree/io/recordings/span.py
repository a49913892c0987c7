"""Finding the part of the period that a timer records."""

import numpy as np

from countfree_emulator.common.array_types import Floats

_MOST_SHARE, _LEAST_SHARE = 0.985, 0.02
_PARTS, _LEAST_AT_AN_EDGE, _MOST_STRAY_SHARE = 40, 12, 2e-5


def find_gate_s(delay_s: Floats, period_s: float, step_s: float) -> tuple[float, float] | None:
    """The span at whose two ends the photons stop dead. A return in the dark tapers off, and is no gate."""
    strays = int(_MOST_STRAY_SHARE * len(delay_s))
    start_s, stop_s = np.partition(delay_s, (strays, -1 - strays))[[strays, -1 - strays]]
    if (
        not _LEAST_SHARE * period_s < stop_s + step_s - start_s < _MOST_SHARE * period_s
        or stop_s - start_s < _PARTS * step_s
    ):
        return None
    counts, _ = np.histogram(delay_s, _PARTS, (start_s, stop_s))
    if min(counts[0], counts[-1]) < max(_LEAST_AT_AN_EDGE + 3 * strays, 0.4 * np.quantile(counts, 0.2)):
        return None
    # The first and the last photon fall short of the ends by about a mean gap.
    slack_s = (stop_s - start_s) / _PARTS / min(counts[0], counts[-1]) * (strays + 2)
    return max(float(start_s - slack_s), 0.0), min(float(stop_s + max(step_s, slack_s)), period_s)
