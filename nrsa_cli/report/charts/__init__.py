"""Describes each chart of a study once.

The figures for print and the HTML page each draw it their own way.
"""
