"""The version of heatinv, where any part can read it without importing the public API."""

__version__ = "0.1.0"
