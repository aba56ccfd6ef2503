"""The command `replay`: the error of the conversion, on modern records."""
