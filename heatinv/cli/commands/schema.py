"""heatinv schema"""


def schema() -> None:
    """Print a JSON Schema of the case file, for editors.

    It includes the options of the installed plugins.
    """
    import json

    from heatinv.case.schema import case_schema
    from heatinv.cli.exits import guarded

    with guarded() as ranks:
        if ranks.rank == 0:
            print(json.dumps(case_schema(), indent=1))
