"""A whole sensor round the pixel array: registers, photon sources and the serial link."""
