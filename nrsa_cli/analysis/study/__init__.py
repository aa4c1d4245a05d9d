"""The search of a user's objective, read from its log: the best design, the progress, and what matters."""
