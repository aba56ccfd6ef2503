"""The command `simulate`: emulated records."""
