"""The searches of nrsa-model for Pareto fronts, least squares, noise and equality constraints."""
