"""Keep this file empty, so that using one plugin does not import the other."""
