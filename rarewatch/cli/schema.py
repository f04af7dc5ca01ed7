"""`rarewatch schema`: the config file's JSON Schema."""

from rarewatch.cli.output import print_json


def schema() -> None:
    """Print the config file's JSON Schema, for completion and checks in an editor."""
    from rarewatch.config.schema.models import json_schema

    print_json(json_schema())
