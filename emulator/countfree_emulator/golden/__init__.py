"""The cycle-accurate specification of the gateware, in plain integers.

Each class has the outputs of its namesake in `countfree_rtl` as attributes, and a `clock` method
that is one rising edge. It shares the configuration with the gateware and the emulator, and no logic.
"""
