"""Values as YAML that every version of it reads alike."""

import json
import re

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_.-]*|[0-9.]+(?:[mun]?s|B|[kMG]?bps|%)")
_NOT_TEXT = frozenset(("y", "n", "yes", "no", "on", "off", "true", "false", "null"))


def inline(value: object) -> str:
    """On one line. Text is quoted unless it cannot be taken for anything else."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    if not isinstance(value, str):
        # YAML 1.1 takes 1e-05 for text, and 1.0e-05 for a number.
        return re.sub(r"^([0-9]+)e", r"\1.0e", json.dumps(value))
    if _PLAIN.fullmatch(value) and value.lower() not in _NOT_TEXT:
        return value
    return '"' + _escaped(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def comment(text: str) -> str:
    return f"# {_escaped(text)}".rstrip()


def _escaped(text: str) -> str:
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in text)
