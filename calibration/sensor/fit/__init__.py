"""The commands `fit` and `gain`, which calibrate with steps, taps or a recorded input."""
