"""Abilities, and the real adapters and instruments that offer them."""
