"""Check or calibrate a sensor against a reference sensor that stands beside it."""
