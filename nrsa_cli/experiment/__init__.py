"""Many cheap trials become CSV files and statistics. Begin at plan.py, and then read runner.py."""
