"""Siemens point-to-point: the ASCII driver, the procedure 3964(R), and RK 512 on top of it."""
