"""The gateware's random numbers."""

import numpy as np
from numpy.typing import NDArray

from ..common.jit import compiled


@compiled(inline=True)
def next_xorshift32(state: int) -> int:
    state ^= (state << 13) & 0xFFFFFFFF
    state ^= state >> 17
    return state ^ (state << 5) & 0xFFFFFFFF


@compiled()
def xorshift32_states(state: int, count: int) -> NDArray[np.uint32]:
    states = np.empty(count, np.uint32)
    for index in range(count):
        states[index] = state
        state = next_xorshift32(state)
    return states
