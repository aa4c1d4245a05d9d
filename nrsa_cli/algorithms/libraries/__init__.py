"""Algorithms that other libraries run, and the adapter that gives them ask and tell."""
