"""Identify and calibrate a seismograph from calibration pulses digitised from paper or film."""
