import re

from cli.strangers import install_offline
from launch import ROOT, python


def test_the_manuals_plugin_installs_and_conforms(tmp_path):
    blocks = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs" / "plugins.md").read_text("utf-8"), re.S)
    (source := tmp_path / "source").mkdir()
    for name, text in zip(("plain.py", "pyproject.toml", "../check.py"), blocks, strict=True):
        (source / name).write_text(text, "utf-8")
    install_offline(source, tmp_path / "site")
    done = python(tmp_path / "check.py", env={"PYTHONPATH": tmp_path / "site"})
    assert done.returncode == 0, done.stderr
