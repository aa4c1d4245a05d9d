"""Searches that the others are measured against: random search, and the walk without an archive."""
