"""Markdown that reads the same as plain text, on a code host and in MkDocs."""

import re
import textwrap
from collections.abc import Iterable, Sequence


def prose(text: str) -> str:
    """Paragraphs are filled again. An indented one is an example, and keeps its lines."""
    paragraphs = [each for each in text.strip("\n").split("\n\n") if each.strip()]
    return "\n\n".join(each if each.startswith("    ") else _filled(each) for each in paragraphs)


def code(text: str, language: str = "text") -> str:
    return f"```{language}\n{text}\n```"


def link(heading: str) -> str:
    """To a heading of the same page."""
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[`{heading}`](#{anchor})"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A column with nothing in it is left out, and so is a table with no rows."""
    cells = [[_cell(text) for text in row] for row in rows]
    used = [at for at in range(len(header)) if any(row[at] for row in cells)]
    lines = [header, ["---"] * len(header), *cells] if cells else []
    return "\n".join(f"| {' | '.join(line[at] for at in used)} |" for line in lines)


def _filled(text: str) -> str:
    return textwrap.fill(_escaped(text), 100, break_long_words=False, break_on_hyphens=False)


def _cell(text: str) -> str:
    """Renderers disagree on a bar within a code span, so it becomes the word "or" between two."""

    def split(span: re.Match[str]) -> str:
        return re.sub(r" ?\| ?", "` or `", span[0])

    return re.sub("`[^`]*`", split, _escaped(text)).replace("|", r"\|")


def _escaped(text: str) -> str:
    """One line, in which only code spans are markup."""
    parts = re.split("(`[^`]*`)", " ".join(text.split()))
    parts[::2] = [part.replace("<", "&lt;").replace("*", r"\*") for part in parts[::2]]
    return "".join(parts)
