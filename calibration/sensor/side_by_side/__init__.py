"""What the tests of sensors side by side share."""
