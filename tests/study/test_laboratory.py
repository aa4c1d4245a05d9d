"""What comes back from a laboratory: replicates, corrections, weighed settings, and workbooks."""

import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import invoke, log, write

from nrsa_cli import Study

HEAT = {"heat": {"low": 20, "high": 90}}
SHARES = {name: {"low": 0, "high": 1} for name in "abc"}
CASES = {"wet": {"water": 1}, "dry": {"water": 0}}


@pytest.fixture(autouse=True)
def in_a_folder(here):
    pass


def configure(variables=HEAT, algorithm="nrsa-model", budget=40, **keys):
    goal = {} if "objectives" in keys else {"objective": "y"}
    config = {"function": {"variables": variables, **goal, **keys}, "algorithm": algorithm, "budget": budget}
    write("job.yaml", json.dumps(config))


def ask(*arguments):
    return pd.read_csv(io.StringIO(invoke("ask", "job.yaml", *arguments).stdout))


def tell(form, *arguments, status=0):
    Path("form.csv").write_bytes((form if isinstance(form, str) else form.to_csv(index=False)).encode())
    return invoke("tell", "job.yaml", "form.csv", *arguments, status=status).stderr


def study():
    return Study.open("results/job")


def told(output="y"):
    return sorted(study().calls[output])


def test_equal_draws_all_count_and_count_once():
    configure(noisy=True)
    ten = "heat,y\n" + "50,0\n" * 9 + "50,1\n"
    assert "10 new results, 0 told before" in tell(ten)
    assert "0 new results, 10 told before" in (said := tell(ten))
    assert "--new" in said
    assert "2 new results, 10 told before" in tell(ten + "50,0\n50,1\n")
    assert "10 new results" in tell(ten, "--new")
    assert told() == [0] * 19 + [1] * 3


def test_a_draw_under_its_own_id_counts_though_an_earlier_one_was_equal():
    configure({"salt": ["a"]}, noisy=True)
    first = ask("-n", 2).assign(y=0)
    assert "1 new result" in tell(first[:1])
    assert "1 new result, 1 told before, 0 pending" in tell(first)
    assert "counts once" in tell(pd.concat([first, first[:1]]))
    assert told() == [0, 0]


def test_replicates_of_cases_make_whole_points():
    configure(noisy=True, cases=CASES, combine="mean")
    rows = "case,heat,y\n" + "wet,50,1\n" * 3 + "dry,50,3\n" * 2
    assert "5 new results, 0 told before, 1 pending" in tell(rows)
    assert ask("--pending")[["case", "heat"]].values.tolist() == [["dry", 50]]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("algorithm", ["nrsa-model", "nrsa"])
def test_a_correction_replaces_a_value_and_keeps_it_in_the_log(noisy, algorithm):
    configure(algorithm=algorithm, noisy=noisy, maximize=True)
    first = ask("-n", 3).assign(y=[70, 720, 71])
    tell(first)
    for _ in range(3):
        tell(ask("-n", 2).assign(y=[60, 61]))
    first["y"] = [70, 72, 71]
    assert "--correct" in tell(first, status=2)
    assert 720 in told()
    assert "replaces y = 720" in tell(first, "--correct")
    assert "0 new results, 0 corrected, 3 told before" in tell(first, "--correct")
    assert told()[-3:] == [70, 71, 72]
    assert len(told()) == 9
    assert [row["y"] for row in log() if row["superseded"] == "1"] == ["720.0"]
    assert len(ask("-n", 2)) == 2
    assert len(ask("--pending")) == 2


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("is_told_in_between", [False, True])
def test_a_correction_moves_a_result_whose_setting_was_mistyped(noisy, is_told_in_between):
    configure(noisy=noisy)
    form = ask().assign(heat=27.0, y=5)
    tell(form)
    if is_told_in_between:
        assert "--correct" in tell(form.assign(heat=72.0))
    assert "0 pending" in tell(form.assign(heat=72.0), "--correct")
    assert study().calls["heat"].tolist() == [72]


def test_a_draw_without_an_id_is_corrected_only_if_it_is_clear_which():
    configure(noisy=True)
    tell("heat,y\n50,70\n50,720\n50,71\n")
    assert "id 2 has y = 720" in tell("heat,y\n50,72\n", "--correct", status=2)
    tell("heat,y\n50,70\n50,72\n50,71\n", "--correct")
    assert told() == [70, 71, 72]


@pytest.mark.parametrize("rule", ["a + b + c == 1", "a + b + c <= 1", "a < 0 or 0.9 < a + b + c <= 1"])
@pytest.mark.slow
def test_weighed_shares_keep_a_rule_within_their_rounding(rule):
    configure(SHARES, rules=[rule], maximize=True)
    form = ask("-n", 3).assign(y=[1, 5, 9])
    form.loc[1:, ["a", "b", "c"]] = [[0.588, 0.38, 0.04], [0.6, 0.38, 0.04]]
    said = tell(form)
    assert "line 4: the settings break the rule" in said
    assert rule in said
    assert "line 3" not in said
    assert study().result.x == {"a": 0.588, "b": 0.38, "c": 0.04}
    assert (ask("-n", 2)[["a", "b", "c"]].sum(axis=1) <= 1 + 1e-9).all()
    assert len(ask("--pending")) == 2


def test_a_setting_beyond_a_bound_is_named():
    configure()
    assert "line 2: heat = 95.0 lies outside its range" in tell("heat,y\n95,1\n")


@pytest.mark.parametrize(
    "curve",
    ["[1,5; 2,9; 2,25]", "[1,5;2,9;2,25]", "[1,5 2,9 2,25]", "[1,500; 2,9; 2,250]", "[1.500, 2.900, 2.250]"],
)
def test_a_curve_in_a_file_with_decimal_commas(curve):
    configure(outputs={"y": {"formula": "max(v) + 10 * len(v)"}})
    tell(f'heat;v\n50,5;"{curve}"\n')
    assert told() == [32.9]


def test_a_curve_whose_commas_may_be_decimal_is_refused():
    configure(outputs={"y": {"formula": "max(v)"}})
    assert "separate its values with ';'" in tell("heat;v\n50,5;[1,5,2,9]\n", status=2)


def test_cases_at_different_settings_leave_the_missing_ones_pending():
    configure(cases=CASES)
    form = ask().assign(heat=[30.0, 40.0], y=[1, 2])
    assert "2 pending" in tell(form)
    assert "0 new results" in tell(form)
    rest = ask("--pending")
    assert rest[["case", "heat"]].values.tolist() == [["dry", 30], ["wet", 40]]
    assert "2 new results, 0 told before, 0 pending" in tell(rest.assign(y=[3, 4]))
    assert (study().result.x, study().result.fun) == ({"heat": 30}, 3)


@pytest.mark.parametrize("typed", ["platinum\xa0black", "Platinum  black", "platinum\u202fblack\u200b"])
def test_a_choice_matches_whatever_its_spaces(typed):
    configure({"metal": ["nickel", "platinum black"]})
    tell(f"metal,y\n{typed},1\n")
    assert study().result.x == {"metal": "platinum black"}
    assert "none of 'nickel', 'platinum black'" in tell("metal,y\ngold,1\n", status=2)


@pytest.mark.parametrize("noisy", [False, True])
def test_an_objective_that_was_measured_alone_informs_the_model(noisy):
    def next_heats(lone_cost):
        configure(objectives={"cost": "min", "time": "min"}, noisy=noisy, name=f"f{lone_cost}")
        whole = "".join(f"{heat},{heat / 10},{5 - heat / 20}\n" for heat in (20, 21, 25, 30, 35, 40))
        said = tell(
            f"heat,cost,time\n{whole}" + "".join(f"{heat},{lone_cost},n/a\n" for heat in (70, 80, 90))
        )
        assert "9 new results, 0 told before, 0 pending" in said
        heats = ask("-n", 3)["heat"]
        Path("results").rename(f"results{lone_cost}")
        return heats

    assert next_heats(-5).max() > 55 > next_heats(50).max()


def test_a_row_that_lacks_an_objective_is_closed_and_may_be_completed():
    configure(objectives={"cost": "min", "time": "min"})
    form = ask().assign(cost=1)
    assert "write 'failed' there" in tell(form)
    assert len(ask("--pending")) == 1
    assert "0 pending" in tell(form.assign(time="failed"))
    assert log()[0]["cost"] == "1.0"
    assert "1 new result" in tell(form.assign(time=2))
    assert "0 new results" in tell(form.assign(time="failed"))
    assert study().result.front[["cost", "time"]].values.tolist() == [[1, 2]]


def test_a_workbook_goes_out_and_comes_back():
    texts = ["=1+1", "007", "a, b", "1-2"]
    configure(HEAT | {"label": texts, "stirred": [True, False]})
    invoke("ask", "job.yaml", "-n", 7, "--output", "round.xlsx")
    book = openpyxl.load_workbook("round.xlsx")
    _, *rows = book.active.iter_rows()
    assert {tuple(cell.data_type for cell in row[:4]) for row in rows} == {("n", "n", "s", "b")}
    assert {tuple(cell.fill.fill_type for cell in row[3:]) for row in rows} == {(None, "solid")}
    listed = book.active.data_validations.dataValidation[0].formula1.replace("$", "").split("!")
    assert [cell.value for (cell,) in book[listed[0]][listed[1]]] == texts
    for number, row in enumerate(rows):
        row[4].value = 1.125 + number
    book.save("round.xlsx")
    assert "7 new results, 0 told before, 0 pending" in invoke("tell", "job.yaml", "round.xlsx").stderr
    assert set(study().calls["label"]) == set(texts)
    assert told()[0] == 1.125
    assert "may hold results" in invoke("ask", "job.yaml", "--output", "round.xlsx", status=2).stderr
    assert ask("--pending").empty


def ridge(form):
    """The best heat depends on the room."""
    return form.assign(y=(form["heat"] - 2 * form["room"] - 10) ** 2 + (form["room"] - 30) ** 2)


def test_the_batch_is_chosen_for_the_value_that_is_set():
    configure(HEAT | {"room": {"low": 10, "high": 35, "step": 1}})
    for _ in range(4):
        tell(ridge(ask("-n", 5)))
    form = ask("-n", 3, "--set", "room=17.3")
    assert set(form["room"]) == {17.3}
    assert form["heat"].nunique() == 3
    assert np.abs(form["heat"] - 44.6).min() < 3  # and not near 70, which is best in the best room
    assert "0 pending" in tell(ridge(form))
    assert len(ask()) == 1


@pytest.mark.slow
def test_each_plate_has_one_oven_and_the_rules_hold():
    configure(SHARES | HEAT, rules=["a + b + c == 1"], start={"a": 0.2, "b": 0.3, "c": 0.5, "heat": 33})
    plates = []
    for holding in (["--set", "a=0.4"], [], [], [], []):
        plates.append(form := ask("-n", 4, "--same", "heat", *holding))
        assert form["heat"].nunique() == 1
        assert len(form.drop_duplicates(["a", "b"])) == 4
        assert form[["a", "b", "c"]].sum(axis=1).tolist() == pytest.approx([1] * 4)
        tell(form.assign(y=((form["heat"] - 60) / 30) ** 2 + (form["a"] - 0.5) ** 2))
    assert set(plates[0]["a"]) == {0.4}
    assert plates[1].loc[0, ["a", "heat"]].tolist() == [0.2, 33]
    assert abs(study().result.x["heat"] - 60) < 10


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["--set", "heat=5"], "outside"), (["--set", "heat"], "NAME=VALUE"), (["--same", "haet"], "'heat'")],
)
def test_a_faulty_holding_hands_out_nothing(arguments, words):
    configure()
    assert words in invoke("ask", "job.yaml", *arguments, status=2).stderr
    assert ask("--pending").empty


def test_only_the_stock_is_asked_for_and_it_may_grow():
    configure(HEAT | {"salt": ["a", "b"]}, candidates="stock.csv")
    write("stock.csv", "lot,heat,salt\nA,21.25,a\nB,50,b\nC,70,b\nD,95,b\nE,50,b\nmean,57,b\n")
    assert sorted(ask("-n", 3, "--set", "salt=b")["heat"]) == [50, 70]
    said = invoke("ask", "job.yaml", "-n", 3).stderr
    assert "1 of 3 points given: every candidate" in said
    assert "2 rows left out. The first is line 5" in said
    tell(ask("--pending").assign(y=[3, 2, 1]))
    write("stock.csv", "heat,salt\n50,b\n30,a\n")
    assert ask("-n", 3)["heat"].tolist() == [30]
    assert study().result.x == {"heat": 21.25, "salt": "a"}


@pytest.mark.parametrize("keys", [{"start": [{"d": 10}, {"d": 10.2}]}, {"candidates": "stock.csv"}])
def test_a_row_goes_to_its_own_point_and_not_to_a_neighbour_that_rounds_like_it(keys):
    write("stock.csv", "d\n10\n10.2\n")
    configure({"d": {"low": 0, "high": 100, "step": 0.1}}, **keys)
    ask("-n", 2)
    tell("d,y\n10.2,1\n")
    assert ask("--pending")["d"].tolist() == [10]
    assert "0 corrected, 1 told before, 0 pending" in tell("d,y\n10,2\n10.2,1\n", "--correct")
    assert study().calls[["d", "y"]].values.tolist() == [[10.2, 1], [10, 2]]


def test_a_value_between_the_steps_goes_with_an_equality():
    configure(SHARES, rules=["a + b + c == 1"], resolution="1%")
    form = ask("-n", 2, "--set", "a=0.333")
    assert form["a"].tolist() == [0.333] * 2
    assert "break" not in tell(form.assign(y=[1, 2]))
    assert (form["b"] + form["c"]).tolist() == pytest.approx([0.67] * 2)


def test_two_equal_readings_do_not_pass_for_exactness():
    configure(objectives={"cost": "min", "gain": "max"}, noisy=True)
    rng, heats = np.random.default_rng(0), np.linspace(20, 90, 9)
    form = pd.DataFrame({"heat": heats, "cost": heats / 4 + rng.normal(0, 2, 9), "gain": heats}).round(1)
    tell(pd.concat([form, form[3:4]]))
    assert study().result.front["cost_error"].min() > 0.02


def test_text_that_may_be_thousands_in_a_workbook_gets_a_warning():
    configure()
    pd.DataFrame({"heat": [30.5, 40], "y": ["1,250", 2.5]}).to_excel("form.xlsx", index=False)
    assert "'1,250' may be a fraction" in invoke("tell", "job.yaml", "form.xlsx").stderr
