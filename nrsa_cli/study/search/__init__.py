"""A search of a user's function. Begin at loop.py."""
