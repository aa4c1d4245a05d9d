"""Tables in the forms that real programs write. Each gives its right curve or a refusal."""

from datetime import UTC, date, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_generator import dressed

from nrsa_cli.problems.call import PRINTED
from nrsa_cli.problems.values import Missing
from nrsa_cli.simulator.outputs import OutputSpec, read_outputs


def read(text, column="v", **keys):
    """The curve as a list, or the refusal as text."""
    found = read_outputs([OutputSpec("c", column=column, **keys)], {PRINTED: text})["c"]
    return found.why if isinstance(found, Missing) else found.tolist()


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10_000))
def test_a_dressed_table_gives_its_curve_or_a_refusal(seed):
    table = dressed(seed)
    found = read(table.text, table.column, after=table.after)
    assert found == table.curve or isinstance(found, str)


def test_page_breaks_comments_and_warnings_are_no_reason_to_refuse():
    tables = [table for table in map(dressed, range(300)) if table.is_plain]
    right = [read(table.text, table.column, after=table.after) == table.curve for table in tables]
    assert sum(right) >= 0.98 * len(tables) > 100


def paged(names, columns):
    """As ngspice prints some of its vectors."""
    header = f"Index   time            {''.join(name.ljust(16) for name in names)}\n{'-' * 80}\n"
    text = f"{'my circuit':^80}\n{'Transient Analysis  Mon Mar 18 12:00:00  2024':^80}\n{'-' * 80}\n{header}"
    for row, values in enumerate(zip(*columns, strict=True)):
        text += f"\f\n{header}" * (row in (55, 113))
        text += f"{row}\t{row**1.1:e}\t" + "".join(f"{value}\t" for value in values) + "\n"
    return text


RAMP, FLAT = [row / 8 for row in range(128)], [12.0] * 128
FOOTER = "\n\nTotal DRAM available = 24105.191 MB.\nStack = 0 bytes.\nLibrary pages =    2.113 MB.\n"


@pytest.mark.parametrize("names", [["v(e)"], ["v(d)", "v(e)", "v(f)"]])
def test_a_table_that_is_printed_in_two_parts_is_not_joined(names):
    second = paged(names, [RAMP if name == "v(e)" else FLAT for name in names])
    text = paged(["v(a)", "v(b)", "v(c)"], [FLAT] * 3) + "\f\n" + second + FOOTER
    assert read(text, "v(e)") == RAMP
    assert read(text, "v(b)") == FLAT
    assert len(read(text, "time")) == 128
    assert read(text, 3 + names.index("v(e)"), after="v(e)") == RAMP
    assert "2 tables have the column 3" in read(text.replace("12.0", "7.0", 1), 3)


def test_a_complex_vector_has_two_columns():
    text = paged(["v(out)"], [[f"{value:e},\t{-value:e}" for value in RAMP]]) + FOOTER
    assert read(text, 3) == RAMP
    assert read(text, 4) == [-value for value in RAMP]
    assert "stands over the columns 3 and 4" in read(text, "v(out)")


ECHO = "compute mine all temp\nvelocity all create 1.5\nfix 1 all nvt temp 1.5 1.5 0.5\nrun 20\n"
THERMO = "Step Temp Press\n0 1.5 -5\n10 1.2 -3\n20 0.7 0.7\nLoop time of 0.1 on 1 procs for 20 steps\n"


def test_an_echoed_line_is_no_header():
    assert read(ECHO + THERMO, "Temp") == [1.5, 1.2, 0.7]
    assert read(ECHO + THERMO, "temp") == [1.5, 1.2, 0.7]
    assert isinstance(read(ECHO, "temp"), str)


def test_of_two_tables_with_one_header_none_is_guessed():
    text = ECHO + THERMO + "run 30\nStep Temp Press\n20 0.7 0.7\n30 0.9 1\n"
    assert "add 'after'" in read(text, "Temp")
    assert read(text, "Temp", after="run 20") == [1.5, 1.2, 0.7]
    assert read(text, "Temp", after="run") == [0.7, 0.9]
    assert read(text, "Temp", all=True) == [1.5, 1.2, 0.7, 0.7, 0.9]


@pytest.mark.parametrize(
    "between", ["WARNING: step too small", "# saved", "\f\nSOLVE   Page 2\nt v", "", "t v"]
)
@pytest.mark.parametrize("column", ["v", 2])
def test_a_table_goes_on_past_what_plainly_interrupts_it(between, column):
    assert read(f"t v\n0 5\n1 6\n2 7\n{between}\n3 8\n", column) == [5, 6, 7, 8]


@pytest.mark.parametrize("after", [None, "Results"])
def test_the_remedies_that_a_refusal_names_work(after):
    text = "Results\nt v\n0 5\n1 6\nmesh refined 2 times\n2 7\n"
    assert "line 5" in read(text, after=after)
    assert "add skip: 'mesh refined', and if not, add until: 'mesh refined'" in read(text, after=after)
    assert read(text, after=after, skip="mesh refined") == [5, 6, 7]
    assert read(text, after=after, until="mesh refined") == [5, 6]


def test_a_warning_that_has_run_into_a_row_is_refused():
    assert "line 5" in read("t v\n0 5\n1 6\n2 7\nWARNING: slow3 8\n4 9\n")


def test_a_status_in_a_row_is_no_warning():
    assert read("t state v\n0 ok 5\n1 warning 6\n5 note 7\n") == [5, 6, 7]


def test_after_may_match_a_line_that_each_page_repeats():
    assert read(paged(["v"], [RAMP]), 3, after="Index") == RAMP


def test_all_joins_the_tables_after_every_match():
    section = "--- INPUT ---\nTAG  IMPEDANCE\nNo:  REAL IMAG\n1 {} -3\n\n"
    section += "--- CURRENTS IN AMPS ---\nNo:  No:\n1 0\n2 0\n\n"
    text = "".join(map(section.format, [50, 60, 70]))
    assert read(text, 2, after="INPUT") == [70]
    assert read(text, 2, after="INPUT", all=True) == [50, 60, 70]
    assert "no table" in read(
        text + "--- INPUT ---\nTAG  IMPEDANCE\nNo:  REAL IMAG\n", 2, after="INPUT", all=True
    )


def test_settings_beside_an_oscilloscopes_first_rows_do_not_count():
    settings = ["Record Length,2.5e+03", "Sample Interval,1e-06", ",", "Source,CH1", "Units,V", *[","] * 123]
    text = "".join(f"{setting},,{row:.6f},  {RAMP[row]},\n" for row, setting in enumerate(settings))
    assert read(text, 5) == RAMP
    assert "CH1" in read(text, 2)


def test_settings_above_a_table_do_not_count():
    assert read("Samples,100\nRate,5\nGain,2\nt,v\n0,1\n1,2\n", 2) == [1, 2]


@pytest.mark.parametrize("empty", [",", ""])
@pytest.mark.parametrize("column", [3, "Gas [J](Daily)"])
def test_a_daily_column_among_hourly_ones_gives_its_filled_cells(empty, column):
    text = "Date/Time,Air [C](Hourly),Gas [J](Daily) \n"
    for number, day in enumerate(date(2023, 1, 10) + timedelta(n) for n in range(5)):
        text += "".join(f" {day:%m/%d}  {hour:02}:00:00,{hour}{empty}\n" for hour in range(1, 24))
        text += f" {day:%m/%d}  24:00:00,24,{number} \n"
    assert read(text, column) == [0, 1, 2, 3, 4]
    assert read(text, 2) == list(range(1, 25)) * 5
    assert read(text, 1, year=2023)[0] == datetime(2023, 1, 10, 1, tzinfo=UTC).timestamp()


def test_a_hole_in_a_full_column_is_refused_unless_gaps_are_allowed():
    text = "t,v\n0,5\n1,\n2,7\n3,8\n"
    assert "line 3" in read(text)
    assert read(text, gaps=True) == [5, 7, 8]


@pytest.mark.parametrize(
    "row",
    [
        "1 ((11 {} 0) (0.1 0.2 0))",
        "1\t(11 {} 0)\t(0.1 0.2 0)",
        "1.0e+00\t(-3.0e+00dB,{}.0e+00°)",
        "1.0e+00\t-3.0e+00,{}.0e+00",
        "[1, 11, {}]",
        "1,(11, {})",
    ],
)
@pytest.mark.parametrize("count", [2, 300])
def test_brackets_do_not_count(row, count):
    assert read("".join(row.format(n) + "\n" for n in range(count)), 3) == list(range(count))


LINK = """
  <<< Link {} >>>
  ----------------------------------------------------------------
                             Flow  Velocity     Depth  Capacity/
  Date        Time            LPS     m/sec    meters   Setting
  ----------------------------------------------------------------
   06/01/2024 23:40:00      {}     0.980     0.111     0.061
   06/01/2024 23:50:00      2.639     0.321     0.034     0.010
   06/02/2024 00:00:00      9.074     0.504     0.057     0.023

"""


@pytest.mark.parametrize("column", ["Flow", "LPS", "Flow LPS", 2])
def test_a_header_of_two_lines_stands_over_a_date_and_a_time(column):
    text = LINK.format("C1", "4.000") + LINK.format("C2", "5.000")
    assert read(text, column, after="Link C1") == [4, 2.639, 9.074]
    assert read(text, "Time", after="Link C1")[2] == datetime(2024, 6, 2, tzinfo=UTC).timestamp()


def test_a_row_may_lack_a_word_that_others_have():
    text = "THETA   GAIN  SENSE   FIELD\n 0.00  -9.99           0.00\n30.00  -5.33 LINEAR    0.34\n"
    assert read(text, 2) == [-9.99, -5.33]
    assert read(text, "FIELD") == [0, 0.34]
    assert "heading" in read(text, 4)


def test_a_missing_column_shows_the_headers_that_were_found():
    why = read(ECHO + THERMO + "\nnode sxx\n7 1\n", "Volume")
    assert "'Step Temp Press'" in why
    assert "'node sxx'" in why
    assert "no table" not in why


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("t v\n1 999\n2 1,000\n", {"decimal": "."}, [999, 1000]),
        ("t v\n1 999\n2 1,000\n", {"decimal": ","}, [999, 1]),
        ("t v\n0.5 999\n1.5 1,000\n", {}, [999, 1000]),
        ("t\tv\n0,5\t1,250\n", {}, [1.25]),
        ("2\n(\n(0 1)\n(1 2)\n)\n", {"column": 2}, [1, 2]),
        ("part          v\nleft wing   1.5\nbody        2.5\nnose        0.5\n", {}, [1.5, 2.5, 0.5]),
        ("t v\n0 1\n1 2\n\nnode stress\n101 5\n", {}, [1, 2]),
        ("2024-03-18 12:30:00\nt v\n0 1\n1 2\n", {"column": 1}, [0, 1]),
        (
            " sag (x,y) for set A\n\n 1 5\n 2 6\n\n load (p,q) for set B\n\n 3 7\n",
            {"column": 2, "after": "sag"},
            [5, 6],
        ),
        ("# a x\nJ1 1.5\nJ2 2.5\n# b v\nJ1 3.5\nJ2 4.5\n", {}, [3.5, 4.5]),
        ("2024-03-18 10:00 5\n2024-03-18 11:00 6\n", {"column": 3}, [5, 6]),
        ("h v\n1 -\n2 1.9\n3 2\n", {}, [1.9, 2]),
        ("v\n0,5\n1,5\n", {}, [0.5, 1.5]),
        ("t\tv\n1\t\t2\n100000000\t3\n", {}, [2, 3]),
        ("name,v\nMain St,1\n12,2\nTotal,3\n", {}, [1, 2]),
        ("     v    w\n0  1.5  2.5\n1  3.5  4.5\n", {}, [1.5, 3.5]),
        ("+---+---+\n| t | v |\n+---+---+\n| 0 | 1 |\n+---+---+\n| 1 | 2 |\n+---+---+\n", {}, [1, 2]),
        ("t v\n0 1\n1 2\nresult = 5\n12.5\n", {}, [1, 2]),
    ],
)
def test_other_forms(text, keys, expected):
    assert read(text, **keys) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t v\n1 999\n2 1,000\n", "decimal"),
        ("t,v,w\n0,1\n1,2\n", "3 names"),
        ("t v\n0 1\n1 2\n\n0 3\n1 4\n", "all: true"),
        ("t v\n0 1\n1 2\nStep Information: R=2k\n0 3\n1 4\n", "line 4"),
        ("t v w\n0 1 2\n1 2 3\n\f\nt v w\n2 3", "line 6"),
        ("t,v\n0,1.5\n1,(2.5)\n", "(2.5)"),
        ("t,v\n0,n/a\n1,2\n2,3\n", "gaps"),
        ("t,v\n0,1\n1,2\nretry,3\n2,3\n", "line 4"),
        ("t v\n0 1\n1.1 2\n2.7 3\n\nSolver restart\n3 4\n", "line 6"),
        ("part v\nbody 2.5\nnose 0.5\nleft wing 1.5\n", "line 4"),
        ("t v v\n0 1 2\n", "columns 2 and 3"),
    ],
)
def test_two_readings_are_refused(text, words):
    assert words in read(text)


@pytest.mark.parametrize("units", ["s,1,1/s", "[s],[1],[1/s]", "(s),(1),(MPa)"])
@pytest.mark.parametrize("separator", ",\t;")
def test_the_unit_one_is_no_value(units, separator):
    assert read(f"t,v,rate\n{units}\n0,0.1,5\n1,0.2,6\n".replace(",", separator)) == [0.1, 0.2]
