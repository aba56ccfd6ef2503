"""Magnitude scales: their definitions, their TOML files, and the built-in scales."""
