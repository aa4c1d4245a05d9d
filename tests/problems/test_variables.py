import pytest

from nrsa_cli import InputError
from nrsa_cli.problems.variable_specs import parse_variable
from nrsa_cli.simulator.placeholders import filled_arguments


@pytest.mark.parametrize(
    "spec, expected",
    [
        ({"low": 0.1, "high": 0.5, "step": 0.1}, [0.1, 0.2, 0.3, 0.4, 0.5]),
        ({"low": 0, "high": 1, "step": 0.3}, [0.0, 0.3, 0.6, 0.9, 1.0]),
        ({"low": -0.3, "high": 0.3}, [-0.3, -0.1, 0.1, 0.3]),
        ({"low": 1, "high": 3, "type": "int"}, [1, 2, 3]),
        ({"low": 1e-4, "high": 0.1, "log": True}, [0.0001, 0.001, 0.01, 0.1]),
        ({"low": 1, "high": 1000, "log": True, "type": "int"}, [1, 10, 100, 1000]),
        ({"low": 2.5, "high": 2.5}, [2.5]),
        (["steel", "copper"], ["steel", "copper"]),
    ],
)
def test_values_are_clean_typed_and_reach_both_ends(spec, expected):
    variable = parse_variable("v", spec)
    values = [variable.value(index, 3) for index in range(variable.top(3) + 1)]
    assert repr(values) == repr(expected)
    assert [variable.coordinate(value, 3) for value in values] == list(range(len(values)))


@pytest.mark.parametrize(
    "spec",
    [
        {"low": 2, "high": 1},
        {"low": 0, "high": 1, "step": 0},
        {"low": 0, "high": 1, "log": True},
        [],
        ["a", "a"],
    ],
)
def test_impossible_variables_are_refused(spec):
    with pytest.raises(InputError):
        parse_variable("v", spec)


def test_a_value_is_one_argument_and_is_not_read_again():
    point = {"a": "two words; $(id) {b}", "b": 0.3}
    line = filled_arguments(["sim", "{a}", "--b={b}", "{{b}}", '{"k": {b}}'], point)
    assert line == ["sim", point["a"], "--b=0.3", "{b}", '{"k": 0.3}']


@pytest.mark.parametrize("command", [["sim"], ["sim", "{x}"], ["sim", "{x1}", "{x2}"]])
def test_plain_bounds_reach_a_command(command):
    assert filled_arguments(command, [1.5, -2.0]) == ["sim", "1.5", "-2.0"]
