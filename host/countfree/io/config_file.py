"""Configuration files: TOML whose keys are the command line's flags."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from countfree_emulator.common.atomic import StrPath, write_text
from countfree_emulator.common.checks import suggestion
from countfree_emulator.common.errors import ConfigError

from .formats.read_errors import reading
from .formats.text import open_text, tidy_name
from .setting_keys import SETTINGS
from .settings import Settings

_MOST_BYTES = 1 << 24


def load_settings(path: StrPath) -> Settings:
    """Read a configuration file. Keys may sit under any tables, and in any letter case."""
    with reading(path, "a TOML configuration") as file:
        if file.stat().st_size > _MOST_BYTES:
            raise ConfigError(
                f"it is over {_MOST_BYTES >> 20} MiB, too large for a configuration: check the path"
            )
        with open_text(file) as text:
            # Word processors and web pages turn spaces into ones that TOML forbids.
            source = text.read().replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a\0")
        try:
            stored = tomllib.loads(source)
        except tomllib.TOMLDecodeError as error:
            raise ConfigError(f'it is not TOML: {error}. Write lines such as dead_time = "75ns"') from error
        values: dict[str, Any] = {}
        for key, value in _flattened(stored):
            name = tidy_name(key)
            if name not in SETTINGS:
                raise ConfigError(
                    f"{key!r} is no setting"
                    + (suggestion(name, SETTINGS) or f"; the settings are {', '.join(SETTINGS)}")
                )
            if name in values:
                raise ConfigError(f"it sets {name} twice: keep one")
            values[name] = value
        if isinstance(values.get("pulse"), str):
            values["pulse"] = str(file.parent / values["pulse"])
        return Settings(**values)


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        yield from _flattened(value) if isinstance(value, dict) else [(key, value)]


def save_settings(path: StrPath, settings: Settings) -> None:
    """Write a configuration file that `load_settings` reads back."""
    lines = []
    for name, value in settings.as_written().items():
        lines += [f"# {SETTINGS[name].meaning}", f"{name} = {json.dumps(value, ensure_ascii=False)}"]
    write_text(path, "\n".join(lines) + "\n")
