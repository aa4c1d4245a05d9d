"""What the calls show: the best point, a Pareto front, standard errors and predictions."""
