"""Calibrate a sensor from its response to sine waves of several frequencies."""
