"""Tables of known results, as people and pandas really make them."""

import pandas as pd
import pytest
from support import write

from nrsa_cli import minimize


def best(known, variables=None):
    found = minimize(lambda **_: 99.0, variables or {"a": (0, 2000)}, known=known, budget=1, seed=0)
    return found.x, found.fun


def test_a_column_that_is_not_used_does_not_decide_the_decimal_mark(here):
    assert best(write("k.csv", "ver;a;value\n1.2;1,234;2,5\n1.3;1,500;3,125\n")) == ({"a": 1.234}, 2.5)


def test_a_doubtful_reading_is_stated_as_it_was_taken(here):
    with pytest.warns(UserWarning) as warned:
        x, _ = best(write("k.csv", "a;value\n1.234;-2.500\n"))
    assert f"as {x['a']:g}" in str(warned[0].message)


@pytest.mark.parametrize(
    "status", [["failed", "ok"], pd.array(["failed", pd.NA], "string"), ["FAILED ", None]]
)
def test_a_failed_row_is_no_result_whatever_its_value(status):
    assert best(pd.DataFrame({"a": [1, 2], "value": [0, 5], "status": status})) == ({"a": 2}, 5)


@pytest.mark.parametrize("spec", [(0.1, 0.3), {"choices": [0.1, 0.2, 0.3]}])
def test_float32_is_the_decimal_that_it_shows(spec):
    assert best(pd.DataFrame({"a": [0.3], "value": [1]}, dtype="float32"), {"a": spec}) == ({"a": 0.3}, 1)


def test_superseded_may_be_boolean():
    table = {"a": [1, 2], "value": [0, 5], "superseded": [True, False], "function": "f", "revision": "r"}
    with pytest.warns(UserWarning, match="1 call left out"):
        assert best(pd.DataFrame(table)) == ({"a": 2}, 5)


def test_columns_may_have_two_levels():
    assert best(pd.DataFrame({("params", "a"): [2], ("value", ""): [5]})) == ({"a": 2}, 5)


def test_a_table_may_begin_in_a_later_column(here):
    assert best(write("k.csv", ",,a,value\n,,2,5\n,,3,6\n")) == ({"a": 2}, 5)


def test_a_row_may_lack_its_note(here):
    assert best(write("k.csv", "a,value,note\n2,5\n3,6,ok\n")) == ({"a": 2}, 5)


def test_a_table_without_a_result_gets_a_warning(here):
    with pytest.warns(UserWarning, match="k.csv gives no result"):
        best(write("k.csv", "a,value\n"))
