"""The commands `wa` and `reading`: old readings as ground motion."""
