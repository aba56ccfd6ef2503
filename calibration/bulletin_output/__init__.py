"""Write magnitudes of any kind into a table, a new QuakeML file or the user's bulletin."""
