"""The command `amplitudes`, which measures the amplitudes for magnitudes on waveforms."""
