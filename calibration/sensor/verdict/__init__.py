"""Judge a stated response by a measured one."""
