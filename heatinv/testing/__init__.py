"""A conformance kit for any installed plugin. It needs no test framework: `python -m heatinv.testing NAME`."""

from heatinv.testing.kit import check_plugin
from heatinv.testing.report import Finding, Report

__all__ = ["Finding", "Report", "check_plugin"]
