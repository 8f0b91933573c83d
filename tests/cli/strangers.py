"""Plugins of other packages, installed as real distributions in a folder."""

import os
import sys

from launch import BIN, launch

HEAD = """\
import dataclasses, os, signal, sys, time
from pathlib import Path
from heatinv.plugin import InputError
from heatinv_backends.galerkin import Galerkin
from heatinv_strategies.influence import Influence
"""


def install(folder, package, source, *, name=None, group="backends"):
    """`source` defines the class Plugin. Returns the environment in which a new process finds it."""
    info = folder / "site" / f"{package}-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[heatinv.{group}]\n{name or package} = {package}:Plugin\n")
    (info.parent / f"{package}.py").write_text(HEAD + source)
    return {"PYTHONPATH": info.parent}


def install_offline(project, site):
    """Build a project and install it into the folder `site`."""
    offline = "--offline", "--no-index", "--no-cache", "--no-deps", "--no-build-isolation"
    done = launch(BIN / "uv", "pip", "install", *offline, "--python", sys.executable, "--target", site, project)
    assert done.returncode == 0, done.stderr


def adding(tmp_path, monkeypatch):
    """The body of a fixture: a function that installs a plugin for this process and its children."""

    def add(package, source, **where):
        site = install(tmp_path, package, source, **where)["PYTHONPATH"]
        monkeypatch.syspath_prepend(site)
        monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)

    yield add
    sys.modules.pop("stranger", None)


def backend_that(folder, statement):
    """The backend `odd`, which is galerkin after one statement."""
    source = f"""
class Plugin(Galerkin):
    def build(self, problem, options, context):
        {statement}
        context.ranks.gather(None)
        return super().build(problem, options, context)
"""
    return install(folder, "odd", source)
