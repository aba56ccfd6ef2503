"""Render results for people: as terminal tables, JSON, figures and HTML pages."""
