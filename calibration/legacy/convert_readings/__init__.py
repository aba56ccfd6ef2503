"""The commands `wa` and `reading`, which convert old amplitude readings to ground motion."""
