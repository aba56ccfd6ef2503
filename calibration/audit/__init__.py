"""Commands that audit a network from its readings: gains, residuals, scale, H/V and detection."""
