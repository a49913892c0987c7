"""Thresholds, bias and sigma, measured on emulated pixels."""
