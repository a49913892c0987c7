"""A count-free single-photon lidar pixel: its gateware, its emulator, and depth from its registers.

The names in `__all__` are the public interface; the modules behind them may change. `__init__.pyi`
declares them, for type checkers and for the look-up below, which imports each on its first use so
that the command line starts at once and decoding never loads the hardware tools.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any

_HOMES = {
    alias.name: "." * statement.level + (statement.module or "")
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_text()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("countfree")
    if name not in _HOMES:
        raise AttributeError(f"module 'countfree' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
