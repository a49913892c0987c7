"""How scouts are sized for a sensor and its pulse. docs/pixel.md has their rule.

A scout is a sequential test, after Wald, run as Boyer and Moore's majority vote. Its score gains the reward R
for a stamp within its reach, and loses 1 for any other in its segment. Let the segment be M times as long as
what the scout reaches, and R = (M - 1) / odds. Then the score climbs only where the light is `odds` times as
dense as in the rest.
"""

import functools
import math

from ..constants import MAX_SCORE_BITS

_REACH_WIDTHS, WINDOW_WIDTHS = 0.7, 3.5
# With fewer places in its segment, a scout has too little to compare its own with.
_LEAST_PLACES = 5
_ODDS, _ODDS_AMONG_FEW, _FEW_PLACES = 1.6, 1.3, 16
# The share of frames in which background alone may make a pixel sure.
_FALSELY_SURE = 0.01


def default_reach_ticks(ticks: int, fwhm_ticks: float) -> int:
    return max(min(round(_REACH_WIDTHS * fwhm_ticks), ticks // (2 * _LEAST_PLACES)), 1)


def most_useful_scouts(ticks: int, reach_ticks: int) -> int:
    return max(ticks // (_LEAST_PLACES * (2 * reach_ticks + 1)), 1)


def places_in_segment(ticks: int, scouts: int, reach_ticks: int, cell_ticks: int = 1) -> float:
    """M. A timer that is coarser than the ticks gives stamps only on every `cell_ticks`-th."""
    return ticks / scouts / (cell_ticks * (2 * (reach_ticks // cell_ticks) + 1))


def default_reward(places: float) -> int:
    return max(round((places - 1) / (_ODDS if places > _FEW_PLACES else _ODDS_AMONG_FEW)), 2)


@functools.lru_cache(maxsize=256)
def log_odds_a_point(places: float, reward: int) -> float:
    """Background alone lifts a score by s with a chance of exp(-s x). This is x, Wald's root of

        exp(R x) / M + exp(-x) (1 - 1 / M) = 1

    or 0 if the reward is so large that background alone makes the score climb.
    """
    low, high = 0.0, math.log(max(places, 1)) / reward
    for _ in range(40):
        middle = (low + high) / 2
        above = math.exp(reward * middle) + math.exp(-middle) * (places - 1) > places
        low, high = (low, middle) if above else (middle, high)
    return low if places > reward + 1 else 0.0


def default_score_bits(places: float, most_detections: int) -> int:
    """Enough that background alone seldom reaches the top. A scout starts again every M stamps or so."""
    reward = default_reward(places)
    starts = max(most_detections / max(places, 1), 100)
    top = math.log(starts / _FALSELY_SURE) / max(log_odds_a_point(places, reward), 0.1 / reward)
    return min(max(math.ceil(top).bit_length(), 3), MAX_SCORE_BITS)
