"""The command `hv`: horizontal over vertical amplitudes."""
