"""`Tracker`, and what it needs."""
