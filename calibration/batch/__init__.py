"""Run many tasks, on one process or several, and resume after a break."""
