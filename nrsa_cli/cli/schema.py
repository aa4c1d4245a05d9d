"""nrsa schema"""

import click


@click.command()
def schema() -> None:
    """Print the JSON Schema of configs, with which an editor completes and checks their keys."""
    from nrsa_cli.config.json_schema import schema_text

    click.echo(schema_text(), nl=False)
