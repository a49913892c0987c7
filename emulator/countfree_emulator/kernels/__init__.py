"""Compiled inner loops. They take plain arrays; `sampling` and `emulator` are their front doors."""
