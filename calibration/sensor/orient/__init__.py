"""The command `orient`: the azimuths of horizontal components."""
