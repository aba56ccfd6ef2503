"""The command `generator`: the generator constant from mechanical steps."""
