"""IO-Link: requirements, limits, passive checks, tests and seeded faults."""
