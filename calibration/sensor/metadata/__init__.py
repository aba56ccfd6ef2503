"""Judge and correct station metadata with the result of any kind of calibration."""
