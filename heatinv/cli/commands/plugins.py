"""heatinv plugins"""


def plugins() -> None:
    """List the backends and strategies, what each supports, and why any cannot load."""
    from heatinv.cli.listing import list_plugins

    list_plugins()
