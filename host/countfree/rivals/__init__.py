"""Other ways to build and decode a pixel, for comparison on the same photons."""
