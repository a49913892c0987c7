"""The cases of a comparison: one for each combination of the swept values."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, replace
from itertools import product
from typing import Any

import numpy as np

from countfree_emulator.common.checks import real_number, suggestion
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.light.scene import MAX_FLUX, Scene

from ..io.setting_keys import CALIBRATION, PIXEL, SCHEDULE, SENSOR, SETTINGS, STEPPING
from ..io.settings import Settings

_OF_A_SENSOR = SENSOR, PIXEL, STEPPING, SCHEDULE, CALIBRATION


def taken_by(function: Callable[..., Any], offered: Mapping[str, Any]) -> dict[str, Any]:
    """Those keywords that it has a parameter for."""
    own = inspect.signature(function).parameters
    takes_any = any(each.kind == each.VAR_KEYWORD for each in own.values())
    return {name: value for name, value in offered.items() if takes_any or name in own}


def combinations(sweep: Any) -> list[dict[str, Any]]:
    if not isinstance(sweep, Mapping) or any(
        isinstance(e, str) or not isinstance(e, Iterable) for e in sweep.values()
    ):
        raise ConfigError(
            f'a sweep is names and their values, as in {{"background": [0.2, 2]}}, not {sweep!r}'
        )
    if not (found := [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]):
        raise ConfigError("a swept setting needs at least one value")
    return found


def cases_of(parts: dict[str, Any], swept: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """`parts` are the scene, config, calibration, faults and seed, or functions that give them."""
    for values in swept:
        taken = {name: taken_by(part, values) for name, part in parts.items() if callable(part)}
        case = parts | {name: parts[name](**own) for name, own in taken.items()}
        if not isinstance(case["scene"], Scene):
            kind = type(case["scene"]).__name__
            raise ConfigError(f"compare takes one Scene, and not a {kind}: make one with Scene.flat")
        for name in (name for name in values if not any(name in own for own in taken.values())):
            case |= _changes(case, name, values[name])
        yield case


def _changes(case: dict[str, Any], name: str, value: Any) -> dict[str, Any]:
    scene = case["scene"]
    if name == "signal":
        level = scene.white_signal or scene.signal.sum() / max(np.count_nonzero(scene.signal), 1)
        signal = scene.signal * (real_number("signal", value, 0, 1e12) / (level or 1))
        return {
            "scene": replace(
                scene, signal=signal.clip(max=MAX_FLUX), white_signal=scene.white_signal and value
            )
        }
    if name == "background":
        return {"scene": replace(scene, background=np.asarray(real_number(name, value, 0, MAX_FLUX)))}
    if name == "seed":
        return {name: value}
    owners = {each.name: part for part in ("config", "calibration", "faults") for each in fields(case[part])}
    if name in owners:
        return {owners[name]: replace(case[owners[name]], **{name: value})}
    if name in (keys := [key for key, each in SETTINGS.items() if each.group in _OF_A_SENSOR]):
        settings = Settings(**{name: value})
        return {
            "config": settings.config(case["config"]),
            "calibration": settings.calibration(case["calibration"]),
        }
    raise ConfigError(
        f"{name!r} is no setting of the sensor, the faults or the light: to sweep it, give as the scene a "
        f"function with that parameter{suggestion(name, [*owners, *keys, 'signal', 'background'])}"
    )
