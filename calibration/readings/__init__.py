"""Tables of amplitude readings: their stations, units, distances, instruments and quality flags."""
