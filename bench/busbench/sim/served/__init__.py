"""Simulated equipment behind pseudo-terminals and loopback sockets, for the real drivers to talk to."""
