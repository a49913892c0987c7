"""The pixel and the array. Each module has a namesake in `countfree_emulator.golden`."""
