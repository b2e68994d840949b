"""The command that prints the configuration's schema."""

import json

import typer

commands = typer.Typer()


@commands.command()
def schema() -> None:
    """Print the JSON Schema of the configuration, for an editor."""
    from vswatch.config.settings import Config

    print(
        json.dumps(
            {"$schema": "https://json-schema.org/draft/2020-12/schema"} | Config.model_json_schema(), indent=2
        )
    )
