"""What a gmsh script would do, found by reading it and all that it pulls in, without running it."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

MESH_HEADERS = (b"$MeshFormat", b"$NO", b"$ELM", b"$PTS", b"$PARA", b"$Comments")

# gmsh picks a reader by these exact endings. It runs any other file that lacks a header as a script.
_DATA = {"stl", "brep", "iges", "igs", "step", "stp", "unv", "vtk", "mesh", "med", "bdf", "nas", "ply"}
_DATA_SUFFIXES = {f".{spelling}" for ending in _DATA for spelling in (ending, ending.upper())}
_PROGRAM_SUFFIXES = {".py", ".m", ".exe", ".pro", ".gz"}
_DATA_HEADERS = (*MESH_HEADERS, b"$PostFormat", b"$View")

_COMMENT_OR_STRING = re.compile(r"""//[^\n]*|/\*.*?(?:\*/|\Z)|"[^"]*"?|'[^']*'?""", re.DOTALL)
_BLOCK_END = "EndIf|ElseIf|Else|EndFor|Return"
# gmsh skips a false branch without regard to quotes and cuts long strings short, so after a string
# like these, what looks like a string or a comment may be run.
_UNCLEAR = re.compile(rf"//|/\*|\b(?:{_BLOCK_END})|.{{1000}}", re.DOTALL)
# Where gmsh can take a word to start: after anything but a letter, or straight after the end of a block.
_START = rf"(?:(?<![A-Za-z_])|{'|'.join(f'(?<={word})' for word in _BLOCK_END.split('|'))})"
_ACTS = {
    "runs a command": r"(?:(?:NonBlocking)?SystemCall|System|OnelabRun|SendToServer|ExternalProcess)\b(?!\s*=)"
    r"|CommandLine\b|Solver\s*\.\s*(?:Executable|\w*Interpreter|RemoteLogin)\w*",
    "writes a file": r"(?:Save|Print|CreateDir|DeleteFile|RenameFile)\b(?!\s*(?:=|\.\s*[A-Za-z]))"
    r"|(?:Log|Error|Tmp|Session|Options)FileName\b|Printf\b(?=[^;]*\)\s*>[^;)]*(?:\(|;))",
    "runs a plugin, which may write files": r"Plugin\b",
    "builds a name that could be a command's": r"(?:StringToName|S2N)\b",
}
_READS = re.compile(rf"{_START}(Include|MergeWithBoundingBox|Merge|ShapeFromFile)\b(?!\s*=)")
_LITERAL = re.compile(r"""\s*\(?\s*(?:"([^"]*)"|'([^']*)')\s*\)?\s*[;)]""")
# gmsh stops silently after the first statement of a last line that has no line break, unless the file is included.
_SECOND_STATEMENT = re.compile(r";\s*\S|\b(?:If|ElseIf|Else|EndIf|For|EndFor)\b.*;")
_INNERMOST_BRACKETS = re.compile(r"[({\[][^(){}\[\]]*[)}\]]")


@dataclass
class Survey:
    """The files that gmsh would read, and in `dangers` each thing that needs --allow-commands."""

    files: list[Path] = field(default_factory=list)
    dangers: list[str] = field(default_factory=list)
    constants: list[str] = field(default_factory=list)  # the numbers that can be set from outside
    cut_short: list[Path] = field(default_factory=list)  # scripts whose end gmsh would drop
    _seen: set[tuple[Path, Path, bool]] = field(default_factory=set)

    def visit(self, path: Path, *, included: bool = False) -> None:
        """Follow gmsh as it merges a file or, if `included`, runs it as a script whatever its name."""
        if not os.path.isfile(path):  # noqa: PTH113  Unlike Path's, this takes any text.
            if os.path.exists(path):  # noqa: PTH110
                self.dangers.append(f"{path} is not a plain file, so it cannot be checked")
            return
        # A link's neighbours are those of the link, not those of its target.
        identity = (path.parent.resolve(), Path(path.name), included)
        if identity in self._seen:
            return
        self._seen.add(identity)
        self.files.append(path)
        with path.open("rb") as stream:
            has_header = stream.read(max(map(len, _DATA_HEADERS))).startswith(_DATA_HEADERS)
        if not included and path.suffix.lower() in _PROGRAM_SUFFIXES:
            self.dangers.append(f"{path.name} is merged, which makes gmsh run a program")
        elif included or not (has_header or path.suffix in _DATA_SUFFIXES):
            self._scan(path, included)
        if not included:
            self.visit(path.with_name(path.name + ".opt"))

    def _scan(self, path: Path, included: bool) -> None:
        text = os.fsdecode(path.read_bytes())
        code = _COMMENT_OR_STRING.sub(_blank, text)
        self._search(path, text, code)
        if _may_hide_code(text):
            self._search(path, text, text)
        self.constants += _constants(code)
        last_line = code[text.rfind("\n") + 1 :]
        if _SECOND_STATEMENT.search(last_line) and not included:
            self.cut_short.append(path)

    def _search(self, path: Path, text: str, code: str) -> None:
        """Note what `code` does and follow the files that it reads. It is `text`, or that with parts blanked."""

        def where(match: re.Match[str]) -> str:
            line = text.count("\n", 0, match.start()) + 1
            return f"`{match[0]}` in line {line} of {path.name}"

        for effect, pattern in _ACTS.items():
            act = re.search(f"{_START}(?:{pattern})", code)
            if act:
                self.dangers.append(f"{where(act)} {effect}")
        for match in _READS.finditer(code):
            command = match[1]
            target = _named_file(path.parent, text, match.end())
            if command == "ShapeFromFile":  # reads CAD data, and never runs it
                if target and target.is_file():
                    self.files.append(target)
            elif target:
                self.visit(target, included=command == "Include")
            else:
                self.dangers.append(f"{where(match)} computes a file's name, so that file cannot be checked")


def _named_file(folder: Path, text: str, start: int) -> Path | None:
    """The file that a plain string at `start` names; None if its name is computed."""
    literal = _LITERAL.match(text, start)
    if literal is None:
        return None
    return folder / (literal[1] or literal[2] or "")


def _is_comment(match: re.Match[str]) -> bool:
    return match[0].startswith("/")


def _may_hide_code(text: str) -> bool:
    """Whether gmsh might run some of what looks like a string or a comment."""
    strings = (match[0] for match in _COMMENT_OR_STRING.finditer(text) if not _is_comment(match))
    return "\0" in text or any(_UNCLEAR.search(string) for string in strings)


def _blank(match: re.Match[str]) -> str:
    """Spaces for a comment or the inside of a string, so that positions stay as they were."""
    kept = "" if _is_comment(match) else '"'
    return kept.ljust(len(match[0]))


def _constants(code: str) -> list[str]:
    """The names in `DefineConstant[...]`, and those given a default under `If (!Exists(...))`."""
    names = re.findall(r"\bExists\s*[(\[]\s*(\w+)", code)
    for body in re.findall(r"\bDefineConstant\s*[(\[]([^;]*)[)\]]\s*;", code):
        while _INNERMOST_BRACKETS.search(body):
            body = _INNERMOST_BRACKETS.sub(" ", body)
        # The commas between definitions are optional.
        with_default = re.findall(r"([A-Za-z_]\w*)\s*=(?!=)", body)
        without_default = re.findall(r"(?:^|,)\s*([A-Za-z_]\w*)\s*(?=,|$)", body)
        names += with_default + without_default
    return names
