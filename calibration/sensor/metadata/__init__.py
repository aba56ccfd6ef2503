"""Judge and correct metadata by any of the calibrations."""
