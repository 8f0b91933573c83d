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

FORMAT = 3
_ADDED = {2: "calibrations", 3: "cameras"}  # the list that each format added to the header
_KIND = "prepared"
# The members that are no arrays. The header is always the first.
_HEADER = "heatinv-prepared.json"
_DIGEST = "sha256"
_FIRST_NAME_AT = 30  # bytes from the start of any zip
_LARGEST = 4_000_000_000  # bytes, unpacked; a damaged size must not fill the memory


def check_destination(path: Path) -> None:
    """Only an earlier prepared file is ever replaced, even a damaged one."""
    if not os.path.lexists(path):
        return
    with suppress(OSError), path.open("rb") as file:
        first_name = file.read(_FIRST_NAME_AT + len(_HEADER))[_FIRST_NAME_AT:]
        if first_name == _HEADER.encode() and not path.is_symlink():
            return
    raise InputError("exists and is no prepared file, so it was left alone. Choose another name", source=str(path))


def write(path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write beside the destination and then rename, so that the file is there whole or not at all."""
    check_destination(path)
    members = {_HEADER: json.dumps(_in_oldest_format(header), allow_nan=False).encode()}
    for name, array in arrays.items():
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    members[_DIGEST] = _digest(members)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".heatinv-writing-", dir=path.parent) as folder:
            partial = Path(folder, path.name)
            _write_members(partial, members)
            partial.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror or error}). Free some space or choose another place; "
            "any earlier file there is untouched",
            source=str(path),
        ) from None


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header, and the arrays by name."""
    try:
        members = _read_members(path)
        header = json.loads(members[_HEADER])
        # A newer format may have another kind of digest, so this comes first.
        if isinstance(header["format"], int) and header["format"] > FORMAT:
            message = f"has format {header['format']}, and this heatinv reads up to format {FORMAT}. Upgrade heatinv"
            raise InputError(message, source=str(path))
        stored_digest = members.pop(_DIGEST)
        if stored_digest != _digest(members):
            raise ValueError("its contents have changed")
        del members[_HEADER]
        arrays = {
            name.removesuffix(".npy"): np.load(io.BytesIO(content), allow_pickle=False)
            for name, content in members.items()
        }
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot be read ({error.strerror}). Check its path", source=str(path)) from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        message = f"is damaged or is no prepared file ({error}). Make it again with `heatinv prepare`"
        raise InputError(message, source=str(path)) from None
    return _migrated(header), arrays


def _in_oldest_format(header: Mapping[str, Any]) -> dict[str, Any]:
    """A file that needs no newer format stays in an older one, so that an earlier heatinv can still stream it."""
    oldest = max((number for number, key in _ADDED.items() if header[key]), default=1)
    later = [key for number, key in _ADDED.items() if number > oldest]
    return {key: value for key, value in header.items() if key not in later} | {"format": oldest, "kind": _KIND}


def _migrated(header: dict[str, Any]) -> dict[str, Any]:
    """In the newest format."""
    return {key: [] for key in _ADDED.values()} | header


def _write_members(path: Path, members: Mapping[str, bytes]) -> None:
    with path.open("wb") as file:
        with zipfile.ZipFile(file, "w") as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), content)
        file.flush()
        os.fsync(file.fileno())


def _read_members(path: Path) -> dict[str, bytes]:
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        listed = archive.infolist()
        is_compressed = any(member.compress_type for member in listed)
        if is_compressed or sum(member.file_size for member in listed) > _LARGEST:
            raise ValueError("it is compressed or too large")
        return {member.filename: archive.read(member) for member in listed}


def _digest(members: Mapping[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name, content in sorted(members.items()):
        digest.update(name.encode() + hashlib.sha256(content).digest())
    return digest.hexdigest().encode()
