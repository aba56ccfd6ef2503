"""The command `hv`, which gives the ratio of horizontal to vertical peak amplitudes."""
