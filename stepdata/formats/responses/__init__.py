"""Readers and writers of instrument responses and station metadata."""
