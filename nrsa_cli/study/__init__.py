"""One costly function becomes a log, an answer and a model.

search/ decides which calls to make, log/ stores them, answer/ says what they show, and sections/ writes that
up for the report. Calls by hand are in manual/, and those that outlive a run in detached/. The experiment
runner reaches all this only through cells.py and studies.py.
"""
