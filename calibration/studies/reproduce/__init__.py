"""The command `reproduce`, which recomputes the numbers printed in the papers behind seiscal."""
