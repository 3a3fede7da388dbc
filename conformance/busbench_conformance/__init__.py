"""What each protocol requires, and how it is judged."""
