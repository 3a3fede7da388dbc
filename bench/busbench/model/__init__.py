"""What is required, what was found, and the one place where verdicts are decided."""
