"""The command `compare`."""

import copy
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

import countfree
from countfree_emulator.common.atomic import output_folder
from countfree_emulator.common.checks import one_of
from countfree_emulator.common.errors import ConfigError

from ..io.setting_keys import RUNNING, SETTINGS
from ..io.setting_types import SPAN
from ..io.settings import Settings
from ..notices import notice
from .console import progress_bar, say
from .flags import INTRINSICS, Flags
from .options import DECLARED, Folder, applies_only, check_needs, given, metres_option, whole_option
from .scenes import faults_of, scenes_of, sources_in

_SWEPT_KEYS = [
    key
    for key, each in DECLARED.items()
    if "compare" in each.commands and each.group is not RUNNING and each.kind not in (SPAN, INTRINSICS)
]


def compare(
    settings: Settings,
    flags: Flags,
    methods: Annotated[
        str, Option(metavar="A,B", help="As in fast,scouts,zoom-4,mchc:64. A wrong name lists them all.")
    ],
    output: Folder,
    sweep: Annotated[
        list[str] | None, Option(metavar="FLAG=A,B", help="Run at each of a flag's values. May be repeated.")
    ] = None,
    pixels: Annotated[int, whole_option("Of a wall: how many pixels.")] = 500,
    found_within: Annotated[
        float | None, metres_option("The error that counts as found. Default: a thirtieth of the range.")
    ] = None,
) -> None:
    """Score methods on the same photons.

    It writes comparison.csv and comparison.png. The scene is as for simulate, or else walls all over the
    range. fast, learned and fast-filtered decode the pixel that the flags describe. Any other method has its
    own.
    """
    names, swept = [name.casefold() for name in _listed(methods)], dict(map(_swept, sweep or ()))
    if not names or len(swept) < len(sweep or ()):
        raise ConfigError(
            "give one --sweep for each flag" if names else "--methods names none, as fast,zoom-4 would"
        )
    given.update(swept)
    methods_named = map(countfree.METHODS.get, names)
    if "bins" in given and not any(isinstance(m, countfree.Decoder) and not m.pixel for m in methods_named):
        notice("each of these methods has its own bins, whatever --bins says: choose them as in mchc:64")

    def of_values(make: Callable[[Settings, Flags], Any]) -> Callable[..., Any]:
        def made(**values: Any) -> Any:
            own, others = Settings(**{k: v for k, v in values.items() if k in SETTINGS}), copy.copy(flags)
            for key in values.keys() - SETTINGS.keys():
                setattr(others, key, values[key])
            check_needs("compare", settings | own, others)
            return make(settings | own, others)

        return made

    with (
        output_folder(output) as draft,
        countfree.Workers(flags.threads, flags.scheduler) as workers,
        progress_bar("comparing") as progress,
    ):
        comparison = countfree.compare(
            of_values(lambda settings, flags: _scene(settings, flags, pixels)),
            names,
            of_values(lambda settings, _: settings.config()),
            of_values(lambda settings, _: settings.calibration()),
            seed=of_values(lambda settings, _: settings.get("seed", 0)),
            faults=of_values(faults_of),
            sweep=swept,
            found_within_m=found_within,
            workers=workers,
            progress=progress,
        )
        comparison.save(draft)
    say(f"{comparison}\n\nwrote {output / 'comparison.csv'} and comparison.png")


def _listed(text: str) -> list[str]:
    return [each.strip() for each in text.split(",") if each.strip()]


def _swept(text: str) -> tuple[str, list[Any]]:
    flag, _, listed = text.partition("=")
    key = one_of("what is swept", flag.strip().lstrip("-").replace("-", "_").casefold(), _SWEPT_KEYS)
    if not (values := _listed(listed)):
        raise ConfigError(f"--sweep {text} has no values: write them as in background=0.2,2,5")
    holder: Any = Settings if key in SETTINGS else Flags
    parsed = [getattr(holder(**{key: each}), key) for each in values]
    return key, values if DECLARED[key].kind.metavar not in ("NUMBER", "INTEGER", "M") else parsed


def _scene(settings: Settings, flags: Flags, pixels: int) -> "countfree.Scene":
    if sources_in(settings, flags):
        scenes = scenes_of(settings, flags, pixels)
    else:
        applies_only(False, "a scene in a file", "variable")
        scenes = countfree.Scenes.walls(settings, pixels)
    if len(scenes) > 1:
        notice(f"the first of the {len(scenes):,} frames is compared")
    return next(iter(scenes))
