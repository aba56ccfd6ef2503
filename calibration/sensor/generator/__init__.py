"""Measure a seismometer's generator constant from mechanical steps of known size."""
