"""The simulated IO-Link wire, with a device and a master or a line adapter on it."""
