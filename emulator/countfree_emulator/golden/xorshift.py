"""The gateware's random numbers."""


def xorshift32(state: int) -> int:
    """One step of Marsaglia's 32-bit xorshift, a linear feedback shift register that renews every bit."""
    state ^= state << 13 & 0xFFFF_FFFF
    state ^= state >> 17
    return state ^ state << 5 & 0xFFFF_FFFF
