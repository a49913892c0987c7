"""The kinds of pixel. A sensor has one rule and one window, and each owns its settings and defaults."""
