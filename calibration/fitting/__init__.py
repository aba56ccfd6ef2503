"""The one fitter: a chain against a calibration record. The method is in docs/methods.md."""
