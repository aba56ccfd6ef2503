"""The command `noise`: power spectra and self-noise."""
