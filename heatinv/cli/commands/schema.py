"""heatinv schema"""


def schema() -> None:
    """Print a JSON Schema of the case file, for editors.

    It includes the options of the installed plugins.
    """
    import json

    from heatinv.cli.exits import guarded
    from heatinv.workflows.schema import case_schema

    with guarded() as ranks:
        if ranks.rank == 0:
            print(json.dumps(case_schema(), indent=1))
