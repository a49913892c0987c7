"""What a study is given, and what it gives."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.pulse import Pulse
from countfree_emulator.light.scene import Scene

from ..data.scoring import score
from ..display.charts import Row as Row
from ..io.recordings.recording import Recording
from ..io.settings import Settings
from ..notices import Progress
from ..rivals.comparison import compare
from ..rivals.table import Comparison
from ..workers import Workers

SIZES, _RANGE_M = ("tiny", "quick", "full"), SensorConfig().range_m

Choice = TypeVar("Choice")


@dataclass(frozen=True)
class Plan:
    size: str
    seed: int
    workers: Workers
    progress: Progress
    scenes: Mapping[str, Scene] | None = None
    recording: Recording | None = None
    liberty: StrPath | None = None
    settings: Settings | None = None

    def pick(self, tiny: Choice, quick: Choice, full: Choice) -> Choice:
        return (tiny, quick, full)[SIZES.index(self.size)]

    def compare(self, *arguments: Any, **options: Any) -> Comparison:
        seed = (self.seed * 10_007 + 1000) % 2**63
        return compare(*arguments, seed=seed, workers=self.workers, progress=self.progress, **options)

    def each(self, cases: Iterable[Choice]) -> Iterator[tuple[int, Choice]]:
        """Each case with a seed of its own, telling of progress on the way."""
        listed = list(cases)
        for index, case in enumerate(listed):
            self.progress(index, len(listed))
            yield (self.seed * 10_007 + index + 1000) % 2**63, case


class Outcome(NamedTuple):
    rows: list[Row]
    figure: Figure
    settings: dict[str, Any]
    report: str = ""


def gaussian(fwhm_ns: float) -> Calibration:
    return Calibration(Pulse.gaussian(fwhm_ns * 1e-9))


def spread_wall(signal: float, background: float, runs: int, seed: int, range_m: float = _RANGE_M) -> Scene:
    """Pixels at distances that are uniform over a range, but for its very ends."""
    return Scene.flat(np.random.default_rng(seed).uniform(0.02, 0.98, runs) * range_m, signal, background)


def figures_of(distance_m: ArrayLike, truth_m: ArrayLike) -> Row:
    found = score(distance_m, truth_m)
    return {name: getattr(found, name) for name in ("rmse_m", "mean_error_m", "inliers_1", "valid")}
