"""Measure the azimuths of a sensor's horizontal components against a reference sensor."""
