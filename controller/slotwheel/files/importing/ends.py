"""Decide which node each end of a link names.

A slip in a name must not make a new node. In a list of parents it would make a new gateway, and
an SLA below it would be proven without the links that its data really crosses.
"""

import re
from collections.abc import Collection, Iterable

from slotwheel.files.forms import warn_of_lookalikes
from slotwheel.files.headers import is_within
from slotwheel.files.importing.mesh import Choices, Mesh, MeshLink, MeshRadio, Standing
from slotwheel.files.source import Record
from slotwheel.model.names import difference, folded
from slotwheel.model.wording import Hints, listed, quoted

# Each is compared with every other name, so only so many are.
_MOST_COMPARISONS = 200_000
# What stands in a cell whose parent nobody knew, and a spreadsheet's failed look-up.
_NO_NAME = re.compile(r"\W+|#(?:N/A|[A-Z/0]+[!?])|tb[acd]|unknown|todo|same|ditto", re.IGNORECASE)


def resolve_ends(mesh: Mesh, choices: Choices) -> None:
    """Make each link name its radios by id, adding those that only links mention."""
    if not choices.exact_names:
        warn_of_lookalikes(mesh.source, "nodes", mesh.radios)
    first_uses: dict[str, MeshLink] = {}
    for link in mesh.links:
        first_uses.setdefault(link.a, link)
        first_uses.setdefault(link.b, link)
    unlisted = {end: link for end, link in first_uses.items() if end not in mesh.radios}
    mesh.check_counts(len(unlisted), 0)
    owners = _owners_of_aliases(mesh) if unlisted else {}
    for end in unlisted.keys() & owners.keys():
        if len(owners[end]) > 1:
            nodes = listed(map(quoted, owners[end]))
            _refuse(mesh, unlisted[end], end, f"{quoted(end)} may be any of the nodes {nodes}")
    unknown = {end: link for end, link in unlisted.items() if end not in owners}
    if mesh.lists_parents:
        _check_parents(mesh, unknown, choices)
    elif unknown and not choices.exact_names:
        _check_spellings(mesh, unknown, [*mesh.radios, *owners])
    mesh.source.finish()
    _add_unknown(mesh, unknown)
    for link in mesh.links:
        link.a, link.b = (e if e in mesh.radios else owners[e][0] for e in (link.a, link.b))
        if flaw := mesh.radios[link.a].flaw or mesh.radios[link.b].flaw:
            link.demote(Standing.UNUSABLE, f"of a node that is {flaw}")


def _owners_of_aliases(mesh: Mesh) -> dict[str, list[str]]:
    owners: dict[str, list[str]] = {}
    for radio in mesh.radios.values():
        for alias in dict.fromkeys(radio.aliases):
            owners.setdefault(alias, []).append(radio.id)
    return owners


def _refuse(mesh: Mesh, link: MeshLink, end: str, message: str) -> None:
    record = link.record or Record()
    key = next((key for key, value in record.items() if value == end), None)
    mesh.source.complain_at(mesh.source.line_of(record, key), key, message)


def _check_spellings(mesh: Mesh, unknown: dict[str, MeshLink], known: Iterable[str]) -> None:
    firsts = {folded(name): name for name in known}
    for end, link in unknown.items():
        if (first := firsts.setdefault(folded(end), end)) != end:
            record = unknown[first].record if first in unknown else None
            line = mesh.source.line_of(record) if record else None
            message = (
                f"{quoted(end)} differs only in {difference(end, first)} from {quoted(first)}"
                f"{f' on line {line}' if line else ''}; spell them alike, or give --exact-names"
                " if they are two nodes"
            )
            _refuse(mesh, link, end, message)


def _check_parents(mesh: Mesh, unknown: dict[str, MeshLink], choices: Choices) -> None:
    """A parent with no row is a gateway only in a file that gives no gateway a row."""
    children = {link.a for link in mesh.links}
    declares_roots = len(children) < len(mesh.radios)
    named = set(map(mesh.spelt, choices.roots))
    known = [*mesh.radios, *(end for end in unknown if end in named)]
    doubtful = [end for end in unknown if end not in named]
    hints = Hints(known)
    is_too_much = len(doubtful) * (len(known) + len(doubtful)) > _MOST_COMPARISONS
    for end in doubtful:
        if declares_roots or _NO_NAME.fullmatch(end) or (is_too_much and len(unknown) > 1):
            hint = hints.for_name(end)
        elif len(unknown) > 1 and (meant := _slip_for(end, known, unknown)):
            hint = f"; did you mean {quoted(meant)}?"
        else:
            known.append(end)
            continue
        advice = hint or "; give it a row, or name it with --root if it is a gateway"
        _refuse(mesh, unknown[end], end, f"unknown parent {quoted(end)}{advice}")


def _slip_for(name: str, known: Iterable[str], unknown: Collection[str]) -> str | None:
    """The node that a parent with no row may well stand for.

    `gw-1` beside another such parent, `gw-2`, is a series and no slip. Beside `core`, though,
    `tower2` is more likely a slip for the listed `tower1`, or a tower whose row is missing.
    """
    bare = folded(name)
    all_are_series = all(_are_series(bare, folded(other)) for other in unknown)
    for other in known:
        near = folded(other)
        if bare == near:
            return other
        if _are_series(bare, near) and min(len(bare), len(near)) > 1:
            if other not in unknown and not all_are_series:
                return other
            continue
        slips = 0 if min(len(bare), len(near)) < 3 else 1 if len(bare) < 8 else 2
        if is_within(bare, near, slips) or (other not in unknown and _spells_out(name, near)):
            return other
    return None


def _are_series(one: str, other: str) -> bool:
    return one.rstrip("0123456789") == other.rstrip("0123456789") or one[:-1] == other[:-1]


def _spells_out(name: str, bare: str) -> bool:
    """`Hilltop Tower` and `hilltop, vale` both hold the name `hilltop`."""
    words = [folded(word) for word in re.findall(r"[^\W_]+", name)]
    runs = ("".join(words[at : at + n]) for n in (1, 2, 3) for at in range(len(words)))
    return len(bare) > 2 and bare in runs


def _add_unknown(mesh: Mesh, unknown: Iterable[str]) -> None:
    had_list = bool(mesh.radios)
    for end in unknown:
        mesh.add_radio(
            MeshRadio(end, is_gateway=mesh.lists_parents, relays=end not in mesh.clients)
        )
        if mesh.lists_parents:
            mesh.assumed.add("parents that have no row of their own are gateways", end)
        elif had_list:
            mesh.assumed.add("nodes that links name exist, though not listed", end)
