"""What all four packages use: errors, checks, units, caches and safe writing."""
