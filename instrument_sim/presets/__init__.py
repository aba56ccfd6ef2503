"""Named models and networks, as the same files that a user would write."""
