"""Filters over space and over time."""
