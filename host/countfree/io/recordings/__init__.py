"""What is done to recorded photons, whatever file they came from: timing, framing and pooling."""
