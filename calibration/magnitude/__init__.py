"""From readings and waveforms to local magnitudes."""
