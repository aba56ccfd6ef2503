"""Emulate what a station would have recorded, with the flaws of its hardware."""
