from pathlib import Path

import pytest
from support import invoke, write

from nrsa_cli.config.config_file import read_config, shipped_configs
from nrsa_cli.config.expansion import expand
from nrsa_cli.config.sweeps import SweepRequest, sweep_config

BASE = "function: f1\ndimension: 2\n"
CLEAN = (
    "function: f7\ndimension: 60\nalgorithm: {name: nrsa, label: Résumé}\nbudget: 40000\ntarget: 0.00001\n"
)
BOMB = "x-0: &a0 [1, 1]\n" + "".join(f"x-{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


def cells(content):
    Path("job.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return expand(read_config(Path("job.yaml"))).cells


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("function: f7", "Function: Rastrigin").replace("name: nrsa", "NAME: NrSA"),
        CLEAN.replace("40000", "4e4").replace("0.00001", "1e-5").replace("60", "060"),
        CLEAN.replace("40000", "40_000").replace("60", '"60"'),
        CLEAN.replace(": 60", ":\t60\t# tabs"),
        "x-base: &base {function: f7, budget: 1}\n<<: *base\n" + CLEAN.partition("\n")[2],
    ],
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_a_file_as_people_save_it_reads_like_a_clean_one(here, content):
    assert cells(content) == cells(CLEAN)


def test_a_guessed_encoding_is_announced_and_a_mixed_one_refused(here):
    Path("job.yaml").write_bytes(CLEAN.encode("cp1252"))
    assert "read as Windows-1252. If line 3" in invoke("run", "job.yaml", "--dry-run").stderr
    Path("job.yaml").write_bytes(CLEAN.encode() + b"# \xe9")
    assert "line 6: a stray byte" in invoke("run", "job.yaml", status=2).stderr


@pytest.mark.parametrize("label", ["1E234", "no", "060", "2024-01-01"])
def test_a_label_stays_text(here, label):
    assert cells(f"{BASE}algorithm: {{name: nrsa, label: {label}}}")[0].label == label


def test_a_range_includes_both_ends_and_reaches_only_algorithms_with_that_parameter(here):
    found = cells(
        f"{BASE}algorithm: [nrsa, asa]\n"
        "params: {λ: 0.5}\nsweep: {lambda: {from: 0.8, to: 1.0, step: 0.1}}"
    )
    assert [cell.params.get("lambda") for cell in found] == [0.8, 0.9, 1.0, None]


def test_a_group_adds_to_the_defaults(here):
    found = cells(
        "params: {d: 50, n_g: 2}\ngroups:\n- {function: f1, dimension: 3}\n- {function: f11, params: {d: 7}}"
    )
    assert [(cell.dimension, cell.params["d"], cell.params["n_g"]) for cell in found] == [
        (3, 50, 2),
        (2, 7, 2),
    ]


def test_the_stream_ignores_labels_and_budget_but_not_parameters(here):
    plain = cells(BASE)[0]
    assert cells(f"{BASE}budget: 5\nalgorithm: {{name: nrsa, label: x, d: 100}}")[0].stream == plain.stream
    assert plain.stream not in (
        cells(f"{BASE}params: {{d: 99}}")[0].stream,
        cells(f"{BASE}seed: 1")[0].stream,
    )


@pytest.mark.parametrize(
    "text, words",
    [
        (f"{BASE}trails: 3", "line 3: unknown key 'trails'. Did you mean 'trials'?"),
        ("dimension: 2\nfunction: rastrign", "line 2: function: unknown function 'rastrign'. Did you mean"),
        (f"{BASE}algorithm: nrsb", "unknown algorithm 'nrsb'"),
        (f"{BASE}trials: 0", "trials: must be at least 1"),
        (f"{BASE}budget: -5", "budget: must be at least 1"),
        (f"{BASE}budget: 1.5", "whole number"),
        (f"{BASE}budget: 40,000", "thousands separator"),
        ("function: f11\ndimension: 30", "f11 has 2 dimensions"),
        ("function: f1", "dimension: f1 needs one"),
        (f"{BASE}params: {{c: 3}}", "unknown parameter 'c'"),
        (f"{BASE}params: {{d: 0}}", "line 3: d: must be at least 1"),
        (f"{BASE}sweep: {{d: []}}", "empty"),
        (f"{BASE}algorithm: [nrsa", "broken YAML"),
        (f"{BASE}Dimension: 3", "line 3: duplicate key 'Dimension', first given on line 2"),
        (f"{BASE}params:\n\td: 5", "line 4: a tab in the indentation"),
        (f"{BASE}seed: !!python/object/apply:os.getpid []", "not supported"),
        (f"{BASE}algorithm: [nrsa, {{name: asa, label: nrsa}}]", "two algorithms have the label"),
        (f"{BASE}name: ../outside", "cannot be a folder"),
        (f"{BASE}name: store.sqlite", "cannot be a folder"),
        ("", "expected lines"),
        ("function: {python: 'absent.py:f', bounds: [[0, 1]]}", "no file 'absent.py'"),
        ("function: {command: [no-such-program], bounds: [[0, 1]]}", "cannot be run"),
        ("function: {command: [echo, '{raduis}'], variables: {radius: [1]}}", "Did you mean 'radius'"),
        ("function: {command: [echo], bounds: [[0, 1]], start: [2]}", "outside its range"),
        pytest.param(BASE + BOMB, "limit", id="aliases"),
        pytest.param(BASE + "seed: " + "[" * 50_000, "limit", id="nesting"),
        pytest.param(BASE + "#" * 2_000_000, "limit", id="size"),
        (f"{BASE}seed: &loop [*loop]", "limit"),
        (f"{BASE}sweep: {{d: {{from: 1, to: 1e9}}}}", "limit"),
        (f"{BASE}trials: 1e6\nsweep: {{d: {{from: 1, to: 1000}}}}", "limit"),
        ("function: f1\ndimension: 1e6", "limit"),
        (f"{BASE}params: {{d: 1e12}}", "limit"),
        ("function: f1\ndimension: 100\nbudget: 1e9", "archive could need"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(here, text, words):
    write("job.yaml", text)
    message = invoke("run", "job.yaml", status=2).stderr
    assert message.startswith("Error: job.yaml")
    assert words in message
    assert message.count("\n") == 1
    assert [path.name for path in here.iterdir()] == ["job.yaml"]


def test_a_missing_extra_gives_the_install_command(here, monkeypatch):
    monkeypatch.setattr("nrsa_cli.algorithms.registry.find_spec", lambda name: None)
    write("job.yaml", f"{BASE}algorithm: cma-es")
    assert "pip install '.[peers]'" in invoke("run", "job.yaml", status=2).stderr


def keys_of(config):
    return {cell.key for cell in expand(config).cells}


def test_shipped_tables_and_sweeps_share_their_trials():
    keys = {name: keys_of(read_config(path)) for name, path in shipped_configs().items()}
    swept = {name: keys_of(sweep_config(SweepRequest(name, [], [], [], [], None))) for name in "dc"}
    assert len(keys["table2"]) == 48
    assert keys["table6"] == keys["table4"] < keys["table3"] == keys["table2"]
    assert keys["table5"] < swept["c"]
    assert swept["c"] | swept["d"] == keys["table7"]
