"""How a chain, a network, a record or a table shows itself in Python."""
