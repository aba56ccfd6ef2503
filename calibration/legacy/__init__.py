"""Commands that convert the readings and records of old instruments to modern measures."""
