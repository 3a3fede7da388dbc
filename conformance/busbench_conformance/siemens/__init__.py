"""Siemens point-to-point: the suites `3964r`, `rk512` and `ascii`."""
