"""Pulses and scenes, and the photons that they send."""
