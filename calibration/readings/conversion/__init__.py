"""Convert amplitude readings to ground motion and to Wood-Anderson amplitudes."""
