"""The files of time taggers, altimeters and other instruments, each opened as a `Recording`."""
