"""Fit an instrument's parameters to a calibration record, as docs/methods.md describes."""
