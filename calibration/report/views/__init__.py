"""For each kind of result, the View that shows it."""
