"""Headers that are comments, legends or flush with their numbers, and rows with text in another column."""

import pytest

from nrsa_cli.problems.call import PRINTED
from nrsa_cli.problems.values import Missing
from nrsa_cli.simulator.outputs import OutputSpec, read_outputs


def read(text, column="v", **keys):
    found = read_outputs([OutputSpec("c", column=column, **keys)], {PRINTED: text})["c"]
    return found.why if isinstance(found, Missing) else found.tolist()


def xvg(names, legend='@ s{} legend "{}"\n', kind="xy", width=None):
    text = f'# made by hand\n@    xaxis  label "Time (ps)"\n@    yaxis  label "Size (nm)"\n@TYPE {kind}\n'
    text += "@ view 0.15, 0.15, 0.75, 0.85\n@ legend 0.78, 0.8\n@ legend length 2\n"
    text += "".join(legend.format(*pair) for pair in enumerate(names))
    columns = range(width or len(names) + 1)
    return text + "".join(" ".join(str(10 * column + row) for column in columns) + "\n" for row in range(3))


@pytest.mark.parametrize("legend", ['@ s{} legend "{}"\n', '@ legend string {} "{}"\n'])
@pytest.mark.parametrize("count", [1, 3, 4, 40])
@pytest.mark.parametrize("form", ["E{}", "Term {} (SR)"])
def test_each_legend_names_its_own_column(legend, count, form):
    names = list(map(form.format, range(count)))
    text = xvg(names, legend)
    for place, name in enumerate(["Time", *names]):
        assert read(text, name) == [10 * place + row for row in range(3)]
    assert read(text, 2) == [10, 11, 12]


def test_the_axis_names_a_single_set():
    assert read(xvg([], width=2), "Size") == [10, 11, 12]


def test_legends_that_leave_the_column_open_are_refused():
    assert "no column" in read(xvg(["a", "b"], kind="xydy", width=3), "b")
    assert "columns 2 and 3" in read(xvg(["a", "a"]), "a")


@pytest.mark.parametrize(
    "settings",
    [
        "set label u\nset label v\n",
        "# probe1 reads u\n# probe2 reads v\n",
        "plot first u\nplot second v\nplot third w\n",
        "left = u\nright = v\n",
    ],
)
@pytest.mark.parametrize("name", ["u", "v"])
def test_like_lines_of_settings_are_no_header(settings, name):
    rows = "0 1 2\n1 3 4\n"
    assert "no column" in read(settings + rows, name)
    assert read(settings + rows, 2) == [1, 3]
    assert read(settings + "t v w\n" + rows) == [1, 3]


def test_a_commented_header_ends_the_table():
    text = "#       v(1)   v(3)\n 27.    0.     0.5\n"
    text += "#Time   v(3)   i(R1)\n 0.     0.1    7.\n 1.     0.2    8.\n"
    assert "add 'after'" in read(text, "v(3)")
    assert read(text, "v(3)", after="#Time") == [0.1, 0.2]
    assert read(text, "v(1)") == [0]


@pytest.mark.parametrize("own", ["t v w", "# t v w"])
@pytest.mark.parametrize("other", ["# f a b", "% freq  gain  phase", "#Freq vm(3) vp(3)"])
@pytest.mark.parametrize("start", [0.5, 2.5, 100])
def test_any_comment_that_is_surely_names_ends_the_table(own, other, start):
    assert read(f"{own}\n0 5 1\n1 6 1\n2 7 1\n{other}\n{start} 8 1\n") == [5, 6, 7]


def test_a_comment_that_may_be_a_header_or_a_remark_is_refused():
    text = "# t v\n0 5\n1 6\n2 7\n# freq gain\n100 8\n"
    assert "add skip: 'freq gain', and if not, add until: 'freq gain'" in read(text)
    assert read(text, until="freq gain") == [5, 6, 7]
    assert read(text, skip="freq gain") == [5, 6, 7, 8]
    assert read(text.replace("100", "3").replace("freq gain", "new mesh")) == [5, 6, 7, 8]


@pytest.mark.parametrize(
    "ids", ["2 3 J4 1 5", "J2 3 4 10 5", "2 3 4 5 T1", "9 River Lake 10 2", "J1 J2 J3 1 2", "8 9 10 1 2"]
)
def test_ids_may_be_numbers_and_text(ids):
    text = "  Node      Demand      Head  Pressure\n  " + "-" * 36 + "\n"
    for row, (name, kind) in enumerate(zip(ids.split(), ["", "", "", "  Reservoir", "  Tank"], strict=True)):
        text += f"  {name:6}{1.5:10.2f}{2.5:10.2f}{row:10.2f}{kind}\n"
    assert read(text, "Pressure") == [0, 1, 2, 3, 4]


def test_an_id_that_begins_a_page_is_not_dropped():
    text = "Node h v\n1 5 1\n2 5 2\n3 5 3\n\f\nNode h v\n{} 5 4\n4 5 5\n"
    assert read(text.format("J9")) == [1, 2, 3, 4, 5]
    assert "add skip: 'Lake'" in read(text.format("Lake"))


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
@pytest.mark.parametrize("count", [2, 400])
def test_numbers_with_a_scale_block_only_their_own_column(separator, count):
    rows = [f"{row}. {row} 0.5" for row in range(count)] + [f"1.K {count} 3.u", f"1.5Meg {count + 1} 4.u"]
    text = "\n".join(["#Freq v w", *rows, ""]).replace(" ", separator)
    assert read(text) == list(range(count + 2))
    assert "'1.K', which is not a number; have the program write exponents" in read(text, "Freq")


def test_text_in_another_cell_counts_only_between_whole_rows():
    assert read("t w v\n0 1 5\n1 E12 6\n2 1 7\n") == [5, 6, 7]
    assert "E12" in read("t w v\n0 1 5\n1 E12 6\n2 1 7\n", "w")
    assert "add skip: 'L'" in read("t w v\n0 1 5\n1 1 6\nL2 1 7\n")


def test_names_may_be_flush_with_their_numbers():
    names = ["Conserved En.", "Temperature", "Pressure (bar)", "Constr. rmsd"]
    text = "".join(f"{name:>15}" for name in names) + "\n" + "".join(f"{n:15.5e}" for n in range(4)) + "\n"
    assert [read(text, name) for name in names] == [[0], [1], [2], [3]]
