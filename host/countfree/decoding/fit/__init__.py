"""The forward model, and the fit of one return to a pixel's registers."""
