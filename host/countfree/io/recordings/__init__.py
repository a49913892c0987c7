"""Recorded photons: their readers, and their way into frames."""
