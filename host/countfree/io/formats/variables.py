"""Choosing one of the arrays in a file."""

from collections.abc import Mapping, Sequence

import numpy as np

from countfree_emulator.common.errors import ConfigError, named

from .text import tidy_name


def choose_variable(
    shapes: Mapping[str, tuple[int, ...]], variable: str | None, usual_names: Sequence[str]
) -> str:
    """`variable`, or else the array with one of the `usual_names`, or else the only one."""
    listing = ", ".join(f"{name} {shape}" for name, shape in list(shapes.items())[:20]) or "none"
    if variable is not None:
        if variable not in shapes:
            raise ConfigError(
                f"it has no variable {variable!r}; choose with {named('variable')} from: {listing}"
            )
        return variable
    usual = [name for name in shapes if tidy_name(name) in usual_names]
    candidates = usual or [name for name, shape in shapes.items() if np.prod(shape) > 1] or list(shapes)
    if len(candidates) != 1:
        renaming = f"; or call it {usual_names[0]}" if usual_names else ""
        raise ConfigError(f"say which variable to read, with {named('variable')}, from: {listing}{renaming}")
    return candidates[0]
