"""Links in CSV or xlsx, with a header or without."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from slotwheel.files.headers import (
    Column,
    Likeness,
    Role,
    check_repeats,
    check_spelling,
    checked_unit,
    looks_like_a_value,
    other_headings,
    squeeze,
)
from slotwheel.files.importing import libreqos, terragraph
from slotwheel.files.importing.attributes import GUARDED
from slotwheel.files.importing.edge_lists import END_ADVICE, positional, read_links
from slotwheel.files.importing.keys import FIRST_UNORDERED_RANK, Meaning, link_meaning
from slotwheel.files.importing.mesh import Mesh, RowPairing
from slotwheel.files.importing.records import fields_used
from slotwheel.files.importing.statuses import as_flag, standing_of
from slotwheel.files.limits import NODES
from slotwheel.files.source import Record, Row, SourceFile
from slotwheel.files.table_rows import read_rows
from slotwheel.files.tables import csv_rows, has_header, read_table
from slotwheel.model.wording import quoted

_ROLES: dict[str, Role] = {
    **dict.fromkeys(("capacity", "access"), "quantity"),
    **dict.fromkeys(("distance", "pathloss", "quality", "loss", "cost", "etx"), "measure"),
}
_ENDS = ({"from", "to"}, {"child", "parent"}, {"pair"})
_meaning = lru_cache(maxsize=4096)(link_meaning)


def read_link_table(source: SourceFile, text: str | None) -> Mesh:
    mesh = Mesh(source, "an edge list")
    if text is not None and not has_header(text, _LinkHeaders()):
        mesh.needs_root, mesh.rows = True, RowPairing.UNORDERED
        mesh.assumed.add("with no header, a row is two nodes and then a capacity or a cost")
        read_links(mesh, _bare_records(mesh, text))
        return mesh
    headings, records = read_table(source, text, _LinkHeaders(), NODES)
    if terragraph.is_from_planner(headings, records):
        terragraph.accept_proposals(mesh, records)
        read_links(mesh, records, headings)
        terragraph.mark_clients(mesh)
    else:
        read_links(mesh, records, headings)
    if libreqos.is_manual_network(headings):
        libreqos.limit_sites(mesh, records)
    _check_header_is_no_link(mesh, headings)
    return mesh


class _LinkHeaders:
    """Cells are kept under their own headings, to be read as the keys of a JSON record are."""

    advice = f"it needs the ends of links; {END_ADVICE}"

    def columns(self, headings: Sequence[str]) -> list[Column]:
        used = _used(headings)
        firsts = {used[position].field: position for position in _by_rank(used)[::-1]}
        names = {firsts.get(field) for ends in _ENDS for field in ends}
        return [
            Column(at, headings[at], None, "name" if at in names else _ROLES.get(m.field, "text"))
            for at, m in used.items()
        ]

    def likeness(self, cells: Sequence[str], rows: Sequence[Sequence[str]]) -> Likeness:
        used = _used(cells)
        fields = {meaning.field for meaning in used.values()}
        has_values = any(map(looks_like_a_value, cells))
        if ends := _doubtful_ends(cells):
            others = [row for row in rows if row != cells]
            is_named = any(not ends.isdisjoint(row) for row in others)
            if has_values or is_named or _ends_in_a_status(cells, others):
                return Likeness.NONE
        if "pair" in fields and not any("-->" in cell for row in rows for cell in row):
            return Likeness.NONE
        if any(ends <= fields for ends in _ENDS):
            return Likeness.DOUBTFUL if has_values else Likeness.COMPLETE
        is_partial = not has_values and len(fields - {"on", "off"}) >= 2
        return Likeness.PARTIAL if is_partial else Likeness.NONE

    def match(self, source: SourceFile, line: int, headings: Sequence[str]) -> list[Column]:
        used, columns = _used(headings), self.columns(headings)
        fields = {meaning.field for meaning in used.values()}
        if not any(ends <= fields for ends in _ENDS):
            source.fail(f"found no ends of links; {END_ADVICE}", line)
        meant = [(at, heading) for at, heading in enumerate(headings) if _meaning(heading)]
        check_repeats(source, line, [(at, squeeze(heading)) for at, heading in meant])
        extra = other_headings(headings, columns)
        check_spelling(source, line, extra, [field for field in GUARDED if field not in fields])
        for position, meaning in used.items():
            if _ROLES.get(meaning.field) == "quantity":
                checked_unit(source, line, headings[position], meaning.unit, "rate")
        source.finish()
        source.warn_unused("columns", extra, line)
        return columns


def _used(headings: Sequence[str]) -> dict[int, Meaning]:
    """The columns that are read. Of `From`, `To`, `Start` and `End`, one pair is the ends."""
    known = {at: meaning for at, meaning in enumerate(map(_meaning, headings)) if meaning}
    fields = fields_used(headings[position] for position in known)
    used = {at: meaning for at, meaning in known.items() if meaning.field in fields}
    ranks = [{m.rank for m in used.values() if m.field == end} for end in ("from", "to")]
    for end, own in zip(("from", "to"), ranks, strict=True):
        best = min(ranks[0] & ranks[1] or own, default=0)
        used = {at: m for at, m in used.items() if m.field != end or m.rank == best}
    return used


def _by_rank(used: dict[int, Meaning]) -> list[int]:
    return sorted(used, key=lambda position: used[position].rank)


def _doubtful_ends(cells: Sequence[str]) -> set[str]:
    """`A,B` or `node1,node2` may be a header or a link, unless `Capacity` or the like follows."""
    used = _used(cells)
    ends = {at for at, meaning in used.items() if meaning.field in ("from", "to")}
    is_plain = all(used[at].rank < FIRST_UNORDERED_RANK for at in ends)
    has_more = any(
        at not in ends and not standing_of(cells[at]) and not looks_like_a_value(cells[at])
        for at in used
    )
    return set() if is_plain or has_more else {cells[at] for at in ends}


def _ends_in_a_status(cells: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """`A,B,active` is a link, unless `yes` or `no` stands below `active`."""
    has_flags = any(as_flag(cell) is not None for row in others for cell in row[2:3])
    return len(cells) == 3 and standing_of(cells[2]) is not None and not has_flags


def _check_header_is_no_link(mesh: Mesh, headings: Sequence[str]) -> None:
    """Only the top rows were looked at to find the header."""
    if not (ends := _doubtful_ends(headings)):
        return
    header = quoted(",".join(filter(None, headings)))
    for link in mesh.links:
        if link.record is not None and (link.a in ends or link.b in ends):
            advice = "start the file with the header 'from,to'"
            message = f"this row names a node of {header}, which was taken for the header; {advice}"
            mesh.source.fail(message, link.record.line)
    mesh.assumed.add(f"the row {header} is the header, not a link")


def _bare_records(mesh: Mesh, text: str) -> list[Record]:
    mesh.check_counts(0, text.count("\n"))
    rows = ((line, [*cells, ""]) for line, cells in _bare_rows(mesh.source, text))
    columns = [Column(0, "from", None, "name"), Column(1, "to", None, "name")]
    columns.append(Column(2, "capacity", None, "quantity"))
    records = []
    for row in read_rows(mesh.source, [], rows, columns, None):
        cells = [row.get("from"), row.get("to"), *filter(None, [row.get("capacity")])]
        records.append(positional(mesh, cells))
        records[-1].line = row.line
    return records


def _bare_rows(source: SourceFile, text: str) -> Iterator[Row]:
    lines = ["" if line.lstrip().startswith(("#", "sep=")) else line for line in text.split("\n")]
    first = next((line for line in lines if line.strip()), "")
    # A semicolon or a tab comes before a comma, which may then mark decimals.
    delimiter = next((mark for mark in "\t;|," if mark in first), " ")
    for line, cells in csv_rows(source, "\n".join(lines), delimiter):
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) not in (0, 2, 3):
            source.fail(
                "this is not Terragraph, NetJSON, GraphML or another known format;"
                " a table of links has the columns 'from' and 'to', or 'node' and 'parent'",
                line,
            )
        if cells:
            yield line, cells
