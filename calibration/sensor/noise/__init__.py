"""Measure the noise spectra of sensors, and their self-noise from three side by side."""
