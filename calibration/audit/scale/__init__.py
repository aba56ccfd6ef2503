"""The command `scale`, which fits a magnitude scale to a network's readings."""
