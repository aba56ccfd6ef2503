"""Calibrate a sensor, or test sensors side by side."""
