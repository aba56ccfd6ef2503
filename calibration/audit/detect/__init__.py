"""The command `detect`: a station's detection thresholds."""
