"""The command `pkp`, which checks station gains on the amplitudes of distant earthquakes."""
