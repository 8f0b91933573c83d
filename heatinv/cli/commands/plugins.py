"""heatinv plugins"""


def plugins() -> None:
    """List the backends, strategies and other plugins.

    Says what each supports, which pairs work together, and why any cannot be loaded.
    """
    from heatinv.cli.listing import list_plugins

    list_plugins()
