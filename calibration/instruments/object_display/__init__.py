"""Show chains, networks, records and tables at the Python prompt and in notebooks."""
