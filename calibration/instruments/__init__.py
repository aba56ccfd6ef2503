"""Describe and emulate instruments."""
