"""Carries out a plan: the search loop, the workers, and stopping."""
