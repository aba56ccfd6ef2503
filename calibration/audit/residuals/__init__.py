"""The command `residuals`, which compares station magnitudes with event magnitudes."""
