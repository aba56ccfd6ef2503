"""The command `response`: show, plot and export responses."""
