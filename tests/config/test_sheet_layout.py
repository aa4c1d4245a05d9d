"""Tables that begin further right, have rows that stop short, or hold formulas that were never calculated."""

import zipfile
from pathlib import Path

import openpyxl
import pytest
from support import write

from nrsa_cli import InputError
from nrsa_cli.common.dates import Calendar
from nrsa_cli.common.spreadsheet import Sheet
from nrsa_cli.config.function.measurements import Measurements
from nrsa_cli.errors import InputWarning

pytestmark = [
    pytest.mark.filterwarnings("error::nrsa_cli.errors.InputWarning"),
    pytest.mark.usefixtures("here"),
]


def measured(text):
    data = Measurements(Path(write("data.csv", text)), ["v"], Calendar())
    return data.values("v").fillna(-1).tolist()


@pytest.mark.parametrize("margin", ["", ",", ",,", ",,,,,"])
def test_empty_first_columns_do_not_count(margin):
    lines, warnings = ["t,v", "0,5", ",", "t,v", "1,6", "a note,"], []
    sheet = Sheet(Path("a.csv"), ["v"], warnings.append, "".join(f"{margin}{line}\n" for line in lines))
    assert sheet.text.to_dict("list") == {"t": ["0", "1"], "v": ["5", "6"]}
    assert warnings == ["a.csv, line 6 is no row of data, and is left out: 'a note'"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("v\n1\n2\n\n3\n", [1, 2, -1, 3]),
        ("v\n\n1\n2\n\n\n", [1, 2]),
        ("v\n\n1\n\n2\n\n3\n\n", [1, 2, 3]),
        (",,v\n,,1\n,,\n,,3\n", [1, -1, 3]),
        ("t,v\n0,1\n1,2\n\n2,3\n", [1, 2, 3]),
        ("t,v,note\n0,1,ok\n1,2\n2,3,\n", [1, 2, 3]),
        ("t,v,note\n0,1,ok\n1,2\n2,3\n", [1, 2, 3]),
    ],
)
def test_blank_lines_and_rows_without_their_note(text, expected):
    assert measured(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "t,v,note\n0,1,\n1,2\n",
        "t,v,note\n0,1\n1,2",
        "t,w,v\n0,1\n1,2,3\n",
        "t,v,case\n0,1\n1,2,hot\n",
    ],
)
def test_a_cut_file_or_a_row_without_a_used_field_is_refused(text):
    with pytest.raises(InputError, match="2 fields under 3 columns"):
        measured(text)


def test_a_row_that_may_have_lost_an_earlier_field_gets_a_warning():
    with pytest.warns(InputWarning, match="line 2: the row ends before the column 'room'"):
        measured("t,v,room\n0,20\n1,2,20\n")


@pytest.mark.parametrize(("stored", "asks", "count"), [(0, True, 1), (2, True, 0), (0, False, 0)])
def test_a_zero_in_place_of_a_formulas_value_gets_a_warning(stored, asks, count):
    book, warnings = openpyxl.Workbook(), []
    book.calculation.fullCalcOnLoad = asks or None
    for row in (["t", "v"], [0, 0], [1, "=1+1"]):
        book.active.append(row)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("data.xlsx", "w") as filled:
        for name in plain.namelist():
            text = plain.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            filled.writestr(name, text.replace("<v></v>", f"<v>{stored}</v>"))
    assert Sheet(Path("data.xlsx"), ["v"], warnings.append).numbers("v").tolist() == [0, stored]
    assert ["B3 counts as 0" in warning for warning in warnings] == [True] * count


def test_a_total_may_have_its_label_left_of_the_table():
    with pytest.warns(InputWarning, match="line 4 is no row of data"):
        assert measured(",,t,v\n,,0,1\nfirst,,1,2\nTotal,,,3\n") == [1, 2]
