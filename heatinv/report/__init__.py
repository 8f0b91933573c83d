"""The report: one offline HTML page, and the figures in it."""

from heatinv.report.pauses import collector_paused

with collector_paused():
    from heatinv.report.fit import draw_fit
    from heatinv.report.page import render
    from heatinv.report.unknown import draw_unknown

__all__ = ["draw_fit", "draw_unknown", "render"]
