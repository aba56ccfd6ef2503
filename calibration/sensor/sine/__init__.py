"""The command `sine`: calibration with sines."""
