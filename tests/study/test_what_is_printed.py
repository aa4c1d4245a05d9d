"""What the command line says about a study, to someone who has not read the manual."""

import json

from support import invoke, model, run, write

from nrsa_cli.cli.main import nrsa


def test_one_search_gets_its_answer_and_several_get_a_table(here):
    model(config="algorithm: nrsa\nbudget: 5")
    assert invoke("run", "job.yaml").stdout.lstrip().startswith("The best design")
    assert "mean (SD)" in invoke("run", "job.yaml", "--trials", "2").stdout


def test_a_study_without_an_objective_has_no_best_fitness(here):
    model("return {'a': x, 'b': y}", config="algorithm: explore\nbudget: 6\ntrials: 2")
    printed = invoke("run", "job.yaml").stdout
    assert "trials" in printed
    assert "best" not in printed


def test_a_config_stands_for_its_folder(here):
    model(config="algorithm: nrsa\nbudget: 5\nname: other")
    assert "job.yaml has no results in results" in invoke("status", "job.yaml", status=2).stderr
    run()
    write("model.py", "broken(")
    assert json.loads(invoke("status", "job.yaml", "--json").stdout)["finished"] == 5
    assert invoke("report", "job.yaml").stdout == invoke("report", "results/other").stdout


def test_the_help_has_every_command_under_a_job_and_cuts_none_short():
    shown = invoke("--help").stdout
    assert shown.index("Run experiments:") < shown.index("Optimize your own simulator:")
    assert all(f"\n  {name} " in shown for name in nrsa.commands)
    assert "..." not in shown.partition("\n")[2]
