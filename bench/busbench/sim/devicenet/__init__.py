"""The simulated DeviceNet rigs."""
