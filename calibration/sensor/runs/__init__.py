"""Find the calibrations in a record."""
