"""Seeded experiments. Each gives a table, a figure and its settings."""
