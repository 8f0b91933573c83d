import os

import pytest

from cli.strangers import adding, install_offline
from launch import ROOT

add = pytest.fixture(adding)


@pytest.fixture(scope="session")
def template_site(tmp_path_factory):
    site = tmp_path_factory.mktemp("template")
    install_offline(ROOT / "plugins" / "template", site)
    return site


@pytest.fixture
def template(template_site, monkeypatch):
    """The template, built and installed as its user would, but into a folder of its own."""
    monkeypatch.syspath_prepend(template_site)
    monkeypatch.setenv("PYTHONPATH", str(template_site), prepend=os.pathsep)
