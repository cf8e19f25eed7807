"""The words of a MATLAB text, without its comments."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_NUMBER = r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(
    rf"""
      (?P<blank>[^\S\n]+|[%\#].*|\.\.\..*\n?)
    | (?P<newline>\n)
    | (?P<number>{_NUMBER})
    | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    | (?P<text>(?<![\w)\]}}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
    | (?P<symbol>\.[*/^']|[=~<>]=|.)
    """,
    re.VERBOSE,
)
# Nearly all of a case is lines of plain numbers. Taking each as one word is ten times faster.
_ROW = re.compile(rf"(?:[ \t]*+(?>[-+]?{_NUMBER})(?![^ \t;%\n])){{2,}}+(?=[ \t]*[;%\n])")


class Token(NamedTuple):
    kind: str  # newline, number, row, name, text, symbol or end
    text: str
    line: int
    follows_blank: bool


def tokens_of(text: str) -> Iterator[Token]:
    code = "\n".join(_without_block_comments(text)) + "\n"
    at, line, kind = 0, 1, ""
    while at < len(code):
        row = _ROW.match(code, at) if kind == "newline" else None
        found = row or _TOKEN.match(code, at)
        assert found is not None
        follows_blank, kind = kind == "blank", found.lastgroup or "row"
        if kind != "blank":
            yield Token(kind, found[0], line, follows_blank)
        at, line = found.end(), line + found[0].endswith("\n")
    yield Token("end", "", line - 1, False)


def lines_of(text: str) -> list[str]:
    """Unlike `splitlines`, this does not end a comment at a form feed or a Unicode separator."""
    return re.split(r"\r*\n|\r", text.rstrip("\x1a\0"))


def _without_block_comments(text: str) -> Iterator[str]:
    depth = 0
    for line in lines_of(text):
        depth += line.strip() in ("%{", "#{")
        yield "" if depth else line
        depth -= depth > 0 and line.strip() in ("%}", "#}")
