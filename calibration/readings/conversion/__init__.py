"""The conversion of readings to ground motion and Wood-Anderson amplitudes."""
