"""For the sensor designer: from a specification to a pixel and its area."""
