"""nrsa list"""

import click


@click.command("list")
def listing() -> None:
    """Show the functions, the algorithms and the shipped configs."""
    from tabulate import tabulate

    from nrsa_cli.experiments.config import shipped_configs
    from nrsa_cli.optimizers.registry import ALGORITHMS
    from nrsa_cli.problems.catalogue import PAPER

    functions = [
        [
            entry.name,
            entry.alias,
            entry.fixed_dimension or "any",
            " × ".join(f"[{low:g}, {high:g}]" for low, high in entry.bounds),
            f"{entry.optimum_per_axis:.7g}·D" if entry.optimum_per_axis else f"{entry.optimum:.7g}",
        ]
        for entry in PAPER
    ]
    click.echo(tabulate(functions, ["function", "name", "D", "bounds", "minimum"], disable_numparse=True))
    click.echo(
        "\nf1-shifted … f14-shifted: the same, with the optimum moved off the centre; they take 'instance'."
    )
    click.echo("bbob-1 … bbob-24: the BBOB functions on [-5, 5] (extra 'peers'); they take 'instance'.\n")

    algorithms = []
    for algorithm in ALGORITHMS.values():
        algorithms.append([algorithm.name, "", "", algorithm.summary])
        algorithms += [["", p.name, str(p.default).lower(), p.meaning] for p in algorithm.parameters]
    click.echo(tabulate(algorithms, ["algorithm", "parameter", "default", ""], disable_numparse=True) + "\n")

    configs = [
        [name, path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")]
        for name, path in shipped_configs().items()
    ]
    click.echo(tabulate(configs, ["config", ""]))
