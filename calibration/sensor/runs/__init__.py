"""Find the calibration runs (steps, sines, random drives) in a record, and measure the sines."""
