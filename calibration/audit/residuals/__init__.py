"""The command `residuals`: station magnitudes against their events'."""
