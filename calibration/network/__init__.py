"""Checks and calibrations of a whole network from its readings."""
