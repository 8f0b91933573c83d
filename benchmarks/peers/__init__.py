"""Outside peers, installed on first use under .venv/peers, where they leave heatinv's own packages alone."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from benchmarks.harness import ROOT

_HOME = ROOT / ".venv" / "peers"
_UV = Path(sys.executable).with_name("uv")


def beside() -> None:
    """Make dolfinx-adjoint and pandas importable here, on heatinv's own DOLFINx, numpy and scipy."""
    folder = _installed("beside", lambda folder: ["--python", sys.executable, "--target", folder])
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def cuqipy() -> Path:
    """The Python of an environment with CUQIpy, which pins an older numpy."""

    def environment(folder: Path) -> list[str | Path]:
        subprocess.run([_UV, "venv", "--quiet", "--clear", "--python", sys.executable, folder], check=True)
        return ["--python", folder / "bin" / "python"]

    return _installed("cuqipy", environment) / "bin" / "python"


def _installed(name: str, destination: Callable[[Path], list[str | Path]]) -> Path:
    lock, folder = Path(__file__).with_name(f"{name}.lock"), _HOME / name
    stamp = folder / lock.name
    if not stamp.exists() or stamp.read_text() != lock.read_text():
        # Without dependencies: dolfinx-adjoint asks for DOLFINx by a name that the wheel does not bear.
        install = ["pip", "install", "--quiet", "--no-deps", "--compile-bytecode", "--requirement", str(lock)]
        subprocess.run([_UV, *install, *destination(folder)], check=True)
        stamp.write_text(lock.read_text())
    return folder
