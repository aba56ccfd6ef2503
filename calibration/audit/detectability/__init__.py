"""The command `detect`, which finds the smallest magnitudes that a station detects."""
