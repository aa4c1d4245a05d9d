"""Algorithms that other libraries run. drivers/solve.py gives ask and tell to those that own their loop."""
