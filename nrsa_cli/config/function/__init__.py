"""Reads the entry of a user's own function. Only a config that has one imports this folder."""
