"""Calls that outlive nrsa.

Each has a keeper, a process of its own that leaves the result in the work folder.
"""
