"""The command `colocated`: a sensor against a reference beside it."""
