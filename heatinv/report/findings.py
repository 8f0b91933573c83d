"""A warning in two parts: what it means for the reader, and what the analyst can do about it in the case file.

Any plugin may write a warning, so the parts are told apart by their form and not by a list of known texts.
"""

import re
from typing import NamedTuple

from markupsafe import Markup, escape

# After a full stop that ends a sentence, or a semicolon.
_BETWEEN_CLAUSES = re.compile(r"(?<=\.)\s+(?![a-z]+\s(?!=)|\d)|(?<=;)\s+")
# `key`, key = "value", [table] and --option.
_KEY = re.compile(r'`[^`]+`|\b[a-z_]{2,} = (?:"[^"]*"|\w+)|(?<!\w)\[+[a-z_.]+\]+|(?<![\w-])--[a-z][\w-]*')
_VERBS = "add|check|choose|correct|draw|give|leave|lower|make|raise|refine|remove|run|say|set|state|try|use"
_INSTRUCTION = re.compile(rf"(?:(?:if|to|for) [^,]*, |or )?(?:{_VERBS}) ", re.IGNORECASE)


class Finding(NamedTuple):
    meaning: Markup
    remedy: Markup  # empty if the warning gives none


def finding(warning: str) -> Finding:
    """The first clause always stays in view, and so does any other that neither instructs nor names a key."""
    first, *others = _BETWEEN_CLAUSES.split(warning)
    meaning = [first]
    remedy = []
    for clause in others:
        if _KEY.search(clause) or _INSTRUCTION.match(clause):
            remedy.append(clause)
        else:
            meaning.append(clause)
    return Finding(_keys_marked(_joined(meaning)), _keys_marked(_capitalised(_joined(remedy))))


def _keys_marked(text: str) -> Markup:
    """Escaped, with keys and options set as code."""
    pieces = []
    done = 0
    for key in _KEY.finditer(text):
        pieces += [escape(text[done : key.start()]), Markup("<code>{}</code>").format(key[0].strip("`"))]
        done = key.end()
    return Markup().join([*pieces, text[done:]])


def _joined(clauses: list[str]) -> str:
    """As sentences, though a clause may have lost the one that followed its semicolon, or that led up to it."""
    text = ""
    for clause in clauses:
        if text.endswith(";") and clause[:1].isupper():
            text = f"{text[:-1]}."
        text += f" {_capitalised(clause) if text.endswith('.') else clause}"
    return re.sub(";$", ".", text.lstrip())


def _capitalised(clause: str) -> str:
    """A key keeps its spelling."""
    return clause if _KEY.match(clause) else clause[:1].upper() + clause[1:]
