"""Results are read back, and become statistics and tables."""
