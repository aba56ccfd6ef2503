"""The command `scale`: a magnitude scale fitted to a network's readings."""
