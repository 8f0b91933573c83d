import os

import pytest

from cli.strangers import adding
from launch import BIN, ROOT, launch

add = pytest.fixture(adding)


@pytest.fixture(scope="session")
def template_site(tmp_path_factory):
    site = tmp_path_factory.mktemp("template")
    offline = "--offline", "--no-index", "--no-cache", "--no-deps", "--no-build-isolation"
    done = launch(
        BIN / "uv",
        "pip",
        "install",
        *offline,
        "--python",
        BIN / "python",
        "--target",
        site,
        ROOT / "plugins" / "template",
    )
    assert done.returncode == 0, done.stderr
    return site


@pytest.fixture
def template(template_site, monkeypatch):
    """The template, built and installed as its user would, but into a folder of its own."""
    monkeypatch.syspath_prepend(template_site)
    monkeypatch.setenv("PYTHONPATH", str(template_site), prepend=os.pathsep)
