"""What a station would have recorded, flaws included."""
