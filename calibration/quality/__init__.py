"""Detect what spoils a record: clipping, gaps, hum, spikes and other disturbances."""
