"""Samples to edges, characters, pulses and eyes, in numpy."""
