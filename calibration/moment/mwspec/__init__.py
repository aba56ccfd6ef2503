"""The command `mwspec`: moment magnitudes from S-wave spectra."""
