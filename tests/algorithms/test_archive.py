"""The archive against a plain set, and against a plain tree that always descends from its root."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nrsa_cli import Exhausted, Optimizer
from nrsa_cli.algorithms.archive import allocated_bytes, grow_archive, leaf_boxes, leaf_count, new_archive
from nrsa_cli.algorithms.compiled.lanes import LANES
from nrsa_cli.algorithms.drivers.outcome import Outcome
from nrsa_cli.algorithms.drivers.stepwise import new_state
from nrsa_cli.algorithms.drivers.whole_run import drive_compiled
from nrsa_cli.algorithms.registry import ALGORITHMS
from nrsa_cli.common import limits
from nrsa_cli.problems.paper_functions import as_callable, paper_function
from nrsa_cli.problems.space import Axes, Space

GRIDS = st.lists(st.integers(1, 5), min_size=1, max_size=4)
SEEDS = st.integers(0, 2**32)


def on_grid(sides, method, seed, **options):
    axes = {f"x{i}": {"low": 0, "high": side - 1, "type": "int"} for i, side in enumerate(sides)}
    return Optimizer(axes, method, seed=seed, **options)


def cells(low, high):
    return itertools.product(*(range(a, b + 1) for a, b in zip(low, high, strict=True)))


@pytest.mark.parametrize("method", ["nrsa", "nrsa-plus"])
@given(sides=GRIDS, seed=SEEDS, pending=st.integers(1, 6))
def test_a_grid_is_visited_once_and_then_exhausted(method, sides, seed, pending):
    optimizer, rng, seen = on_grid(sides, method, seed), np.random.default_rng(seed), set()
    for _ in range(math.prod(sides)):
        assert not optimizer.exhausted
        seen.add(tuple(optimizer.ask().values()))
        if len(optimizer.pending) == pending:
            optimizer.tell(optimizer.pending[rng.integers(pending)], rng.normal())
    assert seen == set(itertools.product(*map(range, sides)))
    assert leaf_count(optimizer._trial.searcher.state.archive) == 1
    with pytest.raises(Exhausted):
        optimizer.ask()


@pytest.mark.parametrize("method", ["nrsa", "nrsa-plus"])
@given(sides=GRIDS, seed=SEEDS, share=st.floats(0, 1))
def test_leaves_tile_the_space(method, sides, seed, share):
    optimizer, rng, seen = on_grid(sides, method, seed), np.random.default_rng(seed), set()
    for _ in range(max(int(share * math.prod(sides)), 1)):
        seen.add(tuple((x := optimizer.ask()).values()))
        optimizer.tell(x, rng.normal())
    archive, covered = optimizer._trial.searcher.state.archive, Counter()
    leaves = list(leaf_boxes(archive, len(sides)))
    for low, high, closed in leaves:
        inside = set(cells(low, high))
        covered.update(inside)
        assert len(inside & seen) == (len(inside) if closed else 1)
    assert covered == Counter(itertools.product(*map(range, sides)))
    assert leaf_count(archive) == len(leaves)


class PlainTree:
    visits = 0  # to nodes, in all descents

    def __init__(self, low, high, point):
        self.low, self.high, self.point = low, high, point
        self.children, self.closed = None, bool((low == high).all())

    def size(self):
        return 1 if self.closed or not self.children else sum(child.size() for child in self.children)

    def claim(self, point, below):
        PlainTree.visits += 1
        if self.children:
            side = int(point[self.axis] >= self.cut)
            point = self.children[1 - side if self.children[side].closed else side].claim(point, below)
        else:
            point = np.clip(point, self.low, self.high)
            if (point == self.point).all():
                wide = np.flatnonzero(self.high > self.low)
                rank, upward = divmod(below(2 * len(wide)), 2)
                axis, step = wide[rank], 2 * upward - 1
                point[axis] += step if self.low[axis] <= point[axis] + step <= self.high[axis] else -step
            self.split(point)
        self.closed = all(child.closed for child in self.children)
        return point

    def split(self, point):
        self.axis = np.argmax(abs(point - self.point))
        self.cut = math.ceil((point[self.axis] + self.point[self.axis]) / 2)
        under, over = sorted([point, self.point], key=lambda p: p[self.axis])
        top, bottom = self.high.copy(), self.low.copy()
        top[self.axis], bottom[self.axis] = self.cut - 1, self.cut
        self.children = PlainTree(self.low, top, under), PlainTree(bottom, self.high, over)


@given(
    sides=st.lists(st.integers(1, 12), min_size=1, max_size=19) | st.just([40_000, 3]),
    seed=SEEDS,
    acceptance=st.sampled_from([0.0, 0.05, 0.5, 1.0]),
)
def test_the_fast_descent_equals_a_plain_descent(sides, seed, acceptance):
    stream = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(0,))))

    def below(count):
        return int(stream.random() * count)

    optimizer, top, chance = on_grid(sides, "nrsa", seed), np.array(sides) - 1, np.random.default_rng(seed)
    current = np.array([below(side) for side in sides])
    stream.random(-len(sides) % LANES)  # the start is drawn for the padding too
    tree = PlainTree(0 * top, top, current)
    optimizer.tell(x := optimizer.ask(), 1.0)
    assert list(x.values()) == current.tolist()
    for _ in range(min(math.prod(sides) - 1, 300)):
        axis, upward = divmod(below(2 * len(sides)), 2)
        proposal = np.clip(current + (2 * upward - 1) * (np.arange(len(sides)) == axis), 0, top)
        expected, x = tree.claim(proposal, below), optimizer.ask()
        assert list(x.values()) == expected.tolist()
        moves = chance.random() < acceptance  # neither an equal value nor a failure uses a random number
        optimizer.tell(x, 1.0 if moves else None)
        current = expected if moves else current
    assert leaf_count(optimizer._trial.searcher.state.archive) == tree.size()


@pytest.mark.parametrize("dimension, d", [(2, 2000), (30, 100), (30, 100_000)])
def test_the_stated_size_of_a_leaf_is_the_real_one(dimension, d):
    archive = new_archive(np.full(dimension, d))
    grow_archive(archive)
    assert allocated_bytes(archive) == len(archive.nodes) * limits.leaf_bytes(dimension, d)


@pytest.mark.parametrize("number, dimension, d", [(1, 2, 12), (7, 2, 60), (7, 6, 20), (4, 12, 100)])
def test_the_recorded_depth_is_that_of_a_plain_descent(number, dimension, d):
    """So cold that no uphill move is in reach, and the plain walk needs no random number for one."""
    axes, function = Axes(Space.from_bounds([(-d / 2, d / 2)] * dimension), d), as_callable(number, dimension)
    params, budget = ALGORITHMS["nrsa"].resolve({"d": d}), min(400, (d + 1) ** dimension)
    state = new_state(ALGORITHMS["nrsa"], axes, params, 1, None)
    state.schedule["temperature"] = 1e-300
    depth = drive_compiled(state, paper_function(axes, number, 1, True), Outcome(budget))

    stream, top = np.random.Generator(np.random.SFC64(np.random.SeedSequence(1, spawn_key=(0,)))), axes.top

    def below(count):
        return int(stream.random() * count)

    current = np.array([below(d + 1) for _ in top])
    stream.random(-dimension % LANES)
    tree, PlainTree.visits = PlainTree(0 * top, top, current), 0
    for _ in range(budget - 1):
        axis, upward = divmod(below(2 * dimension), 2)
        point = tree.claim(
            np.clip(current + (2 * upward - 1) * (np.arange(dimension) == axis), 0, top), below
        )
        current = point if function(point - d / 2) <= function(current - d / 2) else current
    assert depth == pytest.approx((PlainTree.visits - (budget - 1)) / budget)
