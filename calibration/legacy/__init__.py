"""Convert the readings and records of old instruments."""
