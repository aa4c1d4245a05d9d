"""A user's own objective: a Python function, or a program with its input and output files."""
