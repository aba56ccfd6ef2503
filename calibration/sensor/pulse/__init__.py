"""The command `pulse`: calibration pulses digitised from paper or film."""
