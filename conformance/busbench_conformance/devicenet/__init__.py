"""DeviceNet: its requirements, checks, tests and seeded faults."""
