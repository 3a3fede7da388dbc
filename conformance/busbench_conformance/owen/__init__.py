"""OWEN: requirements, checks, tests and seeded faults."""
