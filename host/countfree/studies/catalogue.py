"""Running a study, and writing what it gives."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from countfree_emulator.common.atomic import StrPath, output_folder, write_text
from countfree_emulator.common.checks import one_of, whole_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import Scene
from countfree_emulator.schedule import Schedule

from ..display.figures import save_figure
from ..io.instruments.readers import open_recording
from ..io.liberty_file import load_liberty
from ..io.row_file import save_rows
from ..io.settings import Settings
from ..notices import Progress, silently
from ..workers import Workers
from . import (
    accuracy,
    clutter,
    comparisons,
    design_space,
    envelope,
    learned,
    real_pulse,
    robustness,
    scenes,
    stepping,
    sunlight,
    theory,
)
from .plan import SIZES, Outcome, Plan, Row

STUDIES: dict[str, Callable[[Plan], Outcome]] = {
    "monte-carlo": comparisons.monte_carlo,
    "robustness": robustness.robustness,
    "period": comparisons.period,
    "stationary": theory.stationary,
    "convergence": stepping.convergence,
    "losses": theory.losses,
    "real-pulse": real_pulse.real_pulse,
    "scenes": scenes.scenes,
    "design-space": design_space.design_space,
    "accuracy": accuracy.accuracy,
    "envelope": envelope.envelope,
    "few-photons": accuracy.few_photons,
    "stepping": stepping.stepping,
    "faults": robustness.faults,
    "clutter": clutter.clutter,
    "sunlight": sunlight.sunlight,
    "learned": learned.learned,
}


def run_study(
    name: str,
    folder: StrPath,
    *,
    size: str = "full",
    seed: int = 0,
    scenes: Mapping[str, Scene] | None = None,
    recording: StrPath | None = None,
    liberty: StrPath | None = None,
    settings: Settings | None = None,
    workers: Workers | None = None,
    progress: Progress = silently,
) -> list[Row]:
    """Run a study, leave NAME.csv, NAME.png and NAME.json in `folder`, and return the CSV's rows.

    "envelope" also leaves NAME.txt, with its worst cases.

    Args:
        size: "full", "quick" (under a minute) or "tiny" (for tests).
        scenes: for "scenes", one's own by name, in place of the built-in ones.
        recording: for "real-pulse", a low-flux recording, in place of the built-in pulse.
        liberty: for "design-space", standard cells to synthesise against, in place of estimates.
        settings: for "envelope", the one sensor to check, in place of random ones.
    """
    study = STUDIES[one_of("the study", name, STUDIES)]
    if (scenes and name != "scenes") or (recording and name != "real-pulse"):
        raise ConfigError("only the study `scenes` takes scenes, and only `real-pulse` a recording")
    if liberty and name != "design-space":
        raise ConfigError("only the study `design-space` takes a liberty file")
    if settings and name != "envelope":
        raise ConfigError("only the study `envelope` takes a sensor")
    if liberty:
        load_liberty(liberty)  # so that a wrong file is known before the long work
    opened = open_recording(recording) if recording else None
    plan = Plan(
        one_of("size", size, SIZES),
        whole_number("seed", seed, 0, 2**62),
        workers or Workers(),
        progress,
        scenes,
        opened,
        liberty,
        settings,
    )
    with output_folder(folder) as output:
        outcome = study(plan)
        save_figure(outcome.figure, output / f"{name}.png")
        save_rows(output / f"{name}.csv", outcome.rows)
        facts = {"study": name, "size": size, "seed": seed, **outcome.settings}
        write_text(output / f"{name}.json", json.dumps(facts, indent=2, default=_plain) + "\n")
        if outcome.report:
            write_text(output / f"{name}.txt", outcome.report + "\n")
    return outcome.rows


def _plain(value: Any) -> Any:
    if isinstance(value, SensorConfig):
        return asdict(value.resolved())
    return asdict(value) if isinstance(value, Schedule) else value.item()
