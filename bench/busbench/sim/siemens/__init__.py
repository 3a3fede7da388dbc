"""A simulated CPU with a point-to-point interface, and the test program that runs in it."""
