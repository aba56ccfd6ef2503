"""The command `archive`: the contents of an HDF5 archive."""
