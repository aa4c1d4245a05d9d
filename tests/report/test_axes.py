import itertools

import pytest
from matplotlib.figure import Figure

from nrsa_cli.report.charts.parts import AxisScale
from nrsa_cli.report.study_figures import _set_scale


@pytest.mark.parametrize("ends", [(1000, 50000), (0.001, 0.05), (1e-9, 5e-8), (5, 200)])
def test_the_numbers_under_a_narrow_logarithmic_axis_do_not_touch(ends):
    figure = Figure((2.3, 1.9), layout="constrained")
    axes = figure.subplots()
    axes.tick_params(labelsize=8)
    axes.plot(ends, [0, 1])
    _set_scale(AxisScale("leak", is_log=True), "x", axes)
    figure.draw_without_rendering()
    low, high = axes.get_xlim()
    labels = [label for label in axes.get_xticklabels() if low <= label.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) > 3
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
