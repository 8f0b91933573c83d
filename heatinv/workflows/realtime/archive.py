"""The prepared file: a zip of a JSON header and plain arrays, with a digest of both."""

import hashlib
import io
import json
import os
import tempfile
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.errors import InputError

FORMAT = 1
_HEADER, _DIGEST, _KIND = "heatinv-prepared.json", "sha256", "prepared"
_LARGEST = 4_000_000_000  # bytes, unpacked
_AGAIN = "Make it again with `heatinv prepare`"


def check_destination(path: Path) -> None:
    """Only an earlier prepared file is ever replaced, even a damaged one."""
    if not os.path.lexists(path):
        return
    with suppress(OSError), path.open("rb") as file:
        # A zip begins with 30 bytes and its first member's name.
        if not path.is_symlink() and file.read(30 + len(_HEADER))[30:] == _HEADER.encode():
            return
    raise InputError("exists and is no prepared file, so it was left alone. Choose another name", source=str(path))


def write(path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    check_destination(path)
    members = {_HEADER: json.dumps({"format": FORMAT, "kind": _KIND, **header}, allow_nan=False).encode()}
    for name, array in arrays.items():
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    members[_DIGEST] = _digest(members)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".heatinv-writing-", dir=path.parent) as folder:
            with (partial := Path(folder, path.name)).open("wb") as file:
                with zipfile.ZipFile(file, "w") as archive:
                    for name, content in members.items():
                        archive.writestr(zipfile.ZipInfo(name), content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror or error}). Free some space or choose another place; "
            "any earlier file there is untouched",
            source=str(path),
        ) from None


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with path.open("rb") as file:
            members = _members(file)
        header = json.loads(members[_HEADER])
        if isinstance(header["format"], int) and header["format"] > FORMAT:
            message = f"has format {header['format']}, and this heatinv reads up to format {FORMAT}. Upgrade heatinv"
            raise InputError(message, source=str(path))
        if members.pop(_DIGEST) != _digest(members):
            raise ValueError("its contents have changed")
        del members[_HEADER]
        return header, {
            name.removesuffix(".npy"): np.load(io.BytesIO(content), allow_pickle=False)
            for name, content in members.items()
        }
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot be read ({error.strerror}). Check its path", source=str(path)) from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        raise InputError(f"is damaged or is no prepared file ({error}). {_AGAIN}", source=str(path)) from None


def _members(file: Any) -> dict[str, bytes]:
    with zipfile.ZipFile(file) as archive:
        listed = archive.infolist()
        if sum(member.file_size for member in listed) > _LARGEST or any(member.compress_type for member in listed):
            raise ValueError("it is compressed or too large")
        return {member.filename: archive.read(member) for member in listed}


def _digest(members: Mapping[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name, content in sorted(members.items()):
        digest.update(name.encode() + hashlib.sha256(content).digest())
    return digest.hexdigest().encode()
