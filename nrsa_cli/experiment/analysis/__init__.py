"""Reads results back, and turns them into statistics and tables."""
