"""Compiling forms, with a way round a cache that is read-only or holds a failed compile."""

import shutil
import sysconfig
import tempfile
from contextlib import suppress
from typing import Any

import dolfinx

from heatinv.plugin import InputError, Ranks

# Seconds to wait for another process that is compiling the same form; a failed compile looks the same.
_PATIENCE = 20
_LONGEST_CAUSE = 300  # characters of a compiler's complaint to show; it can run to pages


def compile_form(form: Any, ranks: Ranks) -> Any:
    """Collective. DOLFINx compiles on the first rank, and raises on all if that fails."""
    with suppress(Exception):
        return dolfinx.fem.compile_form(ranks.comm, form, jit_options={"timeout": _PATIENCE})
    # Each rank now compiles for itself, since a private folder may not be visible from other nodes.
    with ranks.together(), tempfile.TemporaryDirectory(prefix="heatinv-forms-") as folder:
        try:
            return dolfinx.fem.compile_form(Ranks().comm, form, jit_options={"cache_dir": folder})
        except Exception as error:
            compiler = (sysconfig.get_config_var("CC") or "cc").split()[0]
            remedy = "" if shutil.which(compiler) else f" It needs the C compiler `{compiler}`; install that."
            raise InputError(f"DOLFINx cannot compile its forms ({str(error)[:_LONGEST_CAUSE]}).{remedy}") from None
