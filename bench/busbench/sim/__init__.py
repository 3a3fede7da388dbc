"""The virtual clock, simulated lines and instruments, and the servers in front of them."""
