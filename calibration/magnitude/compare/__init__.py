"""The command `compare`: relations between two kinds of magnitude."""
