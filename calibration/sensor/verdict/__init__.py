"""Compare a measured response with the stated one, and decide: pass, fail or undecided."""
