"""The simulated OWEN device and master."""
