"""Hypotheses beyond one return: few photons, a second surface, and fog."""
