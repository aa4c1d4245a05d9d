"""Surrogate models, which stand in for a costly function, and the unit cube in which they see its points."""
