"""The command `replay`, which tests the conversion of old readings on modern records."""
