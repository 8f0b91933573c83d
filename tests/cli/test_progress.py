"""Progress where standard error is no terminal."""

import io
import re
import sys
import threading

from heatinv.cli import progress
from heatinv.parallel import Ranks


class Log(io.StringIO):
    def __init__(self, awaited):
        super().__init__()
        self.awaited = awaited
        self.has_come = threading.Event()

    def flush(self):
        if self.awaited in self.getvalue():
            self.has_come.set()


def test_a_long_run_says_what_it_is_doing(monkeypatch):
    log = Log("Iterating (step 2): Stepping (1 of 5)")
    monkeypatch.setattr(sys, "stderr", log)
    monkeypatch.setattr(progress, "_FIRST_PAUSE", 0.01)
    with progress.progress_display(Ranks()) as display, display("Iterating", None) as iterated:
        iterated()
        iterated()
        with display("Stepping", 5) as stepped:
            stepped()
            assert log.has_come.wait(60)
    assert all(re.fullmatch(r"\[0:\d\d:\d\d\] [A-Z].*", line) for line in log.getvalue().splitlines())
    assert "progress" not in [thread.name for thread in threading.enumerate()]


def test_a_short_run_writes_nothing(capsys):
    with progress.progress_display(Ranks()) as display, display("Iterating", None) as tick:
        tick()
    assert capsys.readouterr().err == ""
