"""Work that starts from file names, in pieces that a batch can hand out."""
