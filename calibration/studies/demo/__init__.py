"""The command `demo`: the whole job on an emulated network."""
