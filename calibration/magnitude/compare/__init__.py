"""The command `compare`, which fits and applies relations between two types of magnitude."""
