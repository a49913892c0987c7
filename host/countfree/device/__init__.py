"""The driver of a sensor on a serial port, real or virtual."""
