"""The commands `ml` and `magnitude`, which compute station and event magnitudes from readings."""
