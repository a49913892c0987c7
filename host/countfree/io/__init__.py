"""Our own files and settings, other programs' formats, and recordings of photons."""
