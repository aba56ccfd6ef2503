"""Filters that several features apply to records."""
