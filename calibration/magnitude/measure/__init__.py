"""The command `amplitudes`: readings from waveforms."""
