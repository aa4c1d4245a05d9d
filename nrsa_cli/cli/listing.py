"""nrsa list"""

import click


@click.command("list")
def listing() -> None:
    """Show the functions, the algorithms and the shipped configs."""
    from tabulate import tabulate

    from nrsa_cli.config.reading import shipped_configs
    from nrsa_cli.optimizers.registry import ALGORITHMS
    from nrsa_cli.problems.catalogue import PAPER
    from nrsa_cli.problems.coco import SUITES
    from nrsa_cli.problems.designs import DESIGNS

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
    click.echo("bbob-1 … bbob-24: the BBOB functions on [-5, 5] (extra 'peers'); they take 'instance'.")
    for name, suite in SUITES.items():
        click.echo(
            f"{name}-1 … {name}-{suite.functions}: COCO's suite (extra 'peers'), at D = {suite.dimensions}."
        )
    click.echo()

    designs = [
        [name, len(design.variables), design.constraint_count, f"{design.best:.7g}", design.source]
        for name, design in DESIGNS.items()
    ]
    headings = ["design problem", "D", "constraints", "best known", "source"]
    click.echo(tabulate(designs, headings, disable_numparse=True) + "\n")

    algorithms = []
    for algorithm in ALGORITHMS.values():
        algorithms.append([algorithm.name, "", "", algorithm.summary])
        algorithms += [["", p.name, str(p.default).lower(), p.meaning] for p in algorithm.parameters]
    click.echo(tabulate(algorithms, ["algorithm", "parameter", "default", ""], disable_numparse=True) + "\n")

    click.echo("With 'non_revisiting: true', any algorithm takes d, and the archive moves its repeats.\n")
    configs = [
        [name, path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")]
        for name, path in shipped_configs().items()
    ]
    click.echo(tabulate(configs, ["config", ""]))
