"""The demo, the recomputation of published figures, and the emulated data for studies."""
