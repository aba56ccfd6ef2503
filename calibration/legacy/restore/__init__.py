"""The command `restore`: a record as ground motion, or as another instrument's."""
