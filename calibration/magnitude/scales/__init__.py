"""Magnitude scales, and their files."""
