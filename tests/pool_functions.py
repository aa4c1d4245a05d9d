"""Functions for a process pool, whose processes must be able to import them by name."""

import os


def dies_at_two(x):
    return os._exit(1) if x == 2 else x


def raises_from(x, least):
    return x / (x < least)
