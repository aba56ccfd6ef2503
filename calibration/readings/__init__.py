"""Tables of amplitude readings: whose each is, what it measures, and its flags."""
