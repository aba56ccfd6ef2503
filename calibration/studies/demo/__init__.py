"""The command `demo`, which shows the main steps of seiscal on an emulated network."""
