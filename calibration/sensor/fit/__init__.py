"""The commands `fit` and `gain`: calibration with steps, taps or a recorded input."""
