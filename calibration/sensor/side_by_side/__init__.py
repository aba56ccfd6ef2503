"""Code shared by the commands that compare sensors side by side: colocated, noise and orient."""
