"""Indexing by frame."""

import operator
from typing import Any

import numpy as np


def chosen_frames(index: Any, frames: int) -> Any:
    """What to index the first axis with, so that it stays. `index` is a number, a slice, a list or a mask."""
    if isinstance(index, tuple):
        raise TypeError("only frames can be indexed: index the arrays themselves for rows and columns")
    if not isinstance(index, slice) and np.ndim(index) == 0:
        if not -frames <= (number := operator.index(index)) < frames:
            raise IndexError(f"there is no frame {number} among {frames:,}, which count from 0")
        return slice(number % frames, number % frames + 1)
    if not len(np.arange(frames)[index]):
        raise IndexError(f"that picks none of the {frames:,} frames")
    return index
