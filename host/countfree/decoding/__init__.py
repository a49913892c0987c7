"""From registers to distance."""
