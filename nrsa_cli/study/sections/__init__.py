"""The report on a user's function, read from its log: the best design, progress and sensitivities."""
