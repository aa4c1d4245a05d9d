"""The search of a user's function, read from its log: the best design, the progress, and what matters."""
