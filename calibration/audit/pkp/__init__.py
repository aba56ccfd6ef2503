"""The command `pkp`: station gains checked on teleseisms."""
