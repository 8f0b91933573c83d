"""The SHA-256 of files, by which results, checkpoints and prepared files know their inputs."""

import hashlib
from pathlib import Path


def digest(path: Path) -> str:
    """In hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def hashes(paths: list[Path]) -> dict[str, str]:
    """By each file's name, or by its whole path if an earlier file has that name."""
    found: dict[str, str] = {}
    for path in dict.fromkeys(path.absolute() for path in paths):
        # A case given through a pipe cannot be read twice.
        if path.is_file():
            label = str(path) if path.name in found else path.name
            found[label] = digest(path)
    return found
