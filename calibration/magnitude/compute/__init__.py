"""The commands `ml` and `magnitude`: station and event magnitudes."""
