"""Measure amplitudes, compute magnitudes on any scale, and compare the magnitudes of catalogues."""
