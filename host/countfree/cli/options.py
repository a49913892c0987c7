"""Giving a command the flags that are declared for it, and refusing those that would do nothing."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import countfree
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import parse_metres
from countfree_emulator.kinds.rules import RULES

from ..io.setting_keys import READING, SCHEDULE, SETTINGS
from ..io.setting_types import SWITCH, Group, declared_in, keywords_of, parse_whole
from ..io.settings import Settings
from .flags import Flags

DECLARED = SETTINGS | declared_in(Flags)
# Those that the running command's own line has.
given: set[str] = set()


def _whole(text: str) -> int:
    try:
        return parse_whole(text)
    except (ValueError, ArithmeticError):
        raise typer.BadParameter(f"{text!r} is not a whole number") from None


def whole_option(meaning: str) -> Any:
    """An option that takes 1e6 as well as 1000000."""
    return typer.Option(parser=_whole, metavar="INTEGER", help=meaning)


def metres_option(meaning: str, *flags: str) -> Any:
    """An option that takes 1cm as well as 0.01."""
    return typer.Option(*flags, parser=lambda text: parse_metres(text, "a length"), metavar="M", help=meaning)


Output = Annotated[Path, typer.Option("-o", "--output", help="The file to write.")]
Folder = Annotated[Path, typer.Option("-o", "--output", help="The folder to write into.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def with_declared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """They reach it as `settings` and `flags`. One that takes light or a sensor also gets `--config`."""
    name, own = command.__name__.replace("_", "-"), inspect.signature(command).parameters
    keys = [key for key, each in DECLARED.items() if name in each.commands]

    @functools.wraps(command)
    def wrapped(config: Path | None = None, **arguments: Any) -> None:
        values = {key: arguments.pop(key) for key in keys}
        settings = Settings(**{key: values.pop(key) for key in keys if key in SETTINGS})
        settings = countfree.load_settings(config) | settings if config else settings
        shared: dict[str, Any] = {"settings": settings, "flags": Flags(**values)}
        if not arguments.get("sweep"):  # which may give what a flag needs
            check_needs(name, **shared)
        command(**arguments, **{name: each for name, each in shared.items() if name in own})

    parameters = [
        p.replace(kind=p.KEYWORD_ONLY) for name, p in own.items() if name not in ("settings", "flags")
    ]
    if first := next((key for key in ("period", "signal") if key in keys), None):
        meaning, title = "A TOML file of settings. Flags override it.", DECLARED[first].group.title
        parameters.append(_option("config", Path, help=meaning, metavar="FILE", rich_help_panel=title))
    for key in keys:
        kind, group, meaning, *_ = DECLARED[key]
        names = ["--" + key.replace("_", "-")] * (kind is SWITCH)
        parameters.append(
            _option(
                key, kind.flag_type, *names, help=meaning, metavar=kind.metavar, rich_help_panel=group.title
            )
        )
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped


def check_needs(command: str, settings: Settings, flags: Flags) -> None:
    for key in sorted(key for key in given & DECLARED.keys() if command in DECLARED[key].commands):
        if needs := [each for each in DECLARED[key].needs if command in DECLARED[each].commands]:
            met = any(getattr(flags, each) is not None for each in needs)
            applies_only(met, " or ".join(map(named, needs)), key)
    for key in "dither", *keys_of(SCHEDULE):
        owners = [name for name, rule in RULES.items() if key in rule.settings]
        applies_only(settings.rule_name in owners, named("rule", " or ".join(owners)), key)


def _option(name: str, kind: Any, *flags: str, **details: Any) -> inspect.Parameter:
    annotation = Annotated[kind | None, typer.Option(*flags, show_default=False, **details)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def keys_of(*groups: Group) -> list[str]:
    return [key for key, each in DECLARED.items() if each.group in groups]


def applies_only(condition: object, needed: str, *keys: str) -> None:
    """Refuse any of these flags that was given, unless the condition holds."""
    for key in keys:
        if key in given and not condition:
            raise ConfigError(f"{named(key)} applies only with {needed}")


def reading_options(settings: Settings, flags: Flags) -> dict[str, Any]:
    """The keywords of `open_recording`."""
    own = {"decimal": settings.decimal, "sync_channel": settings.sync_channel, "gate_s": settings.gate}
    return keywords_of(flags, READING) | own
