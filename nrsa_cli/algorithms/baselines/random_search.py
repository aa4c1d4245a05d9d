"""Uniform random search. It draws with replacement, so on a grid it may repeat itself."""

from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.compiled.steps import PROPOSED, Box, draw_from_box, new_box, register
from nrsa_cli.algorithms.registry import Params
from nrsa_cli.problems.space import Array, Axes


class RandomSearch(NamedTuple):
    point: Array
    rng: Array
    box: Box


def build(axes: Axes, params: Params, start: Array | None, rng: Array) -> RandomSearch:
    return RandomSearch(np.zeros(axes.dimension), rng, new_box(axes, start))


def propose(state: RandomSearch) -> int:
    draw_from_box(state.box, state.point, state.rng)
    return PROPOSED


def observe(state: RandomSearch, value: float) -> None:
    """Does nothing, since random search ignores the values."""


register(RandomSearch, propose, observe)
