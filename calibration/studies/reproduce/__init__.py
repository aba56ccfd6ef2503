"""The command `reproduce`: the papers' figures, computed again."""
