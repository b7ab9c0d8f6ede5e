"""Unpack gzip, and name every other kind of container by its first bytes."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain

from slotwheel.files import limits
from slotwheel.model import InputError
from slotwheel.model.wording import listed, quoted

GZIP = b"\x1f\x8b"
WORKBOOK = "this is an xlsx workbook, which only SLA batches and `slotwheel import` take"
KML_ADVICE = "list the links in a table with the columns 'from' and 'to'"

_GZIP_FORMAT = 16 + zlib.MAX_WBITS
_UNPACK = "unpack it first, as only gzip is read as it is"
_SAVE = "save it as .xlsx or CSV"
_SIGNATURES = {
    re.escape(GZIP): "packed with gzip twice; unpack it first",
    rb"BZh[1-9]1AY&SY": f"packed with bzip2; {_UNPACK}",
    rb"\xfd7zXZ\x00": f"packed with xz; {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"packed with Zstandard; {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"packed with LZ4; {_UNPACK}",
    rb"7z\xbc\xaf\x27\x1c": "a 7z archive; unpack it first",
    rb"Rar!\x1a\x07": "a RAR archive; unpack it first",
    rb"(?s).{257}ustar(?:\x00|  \x00)": "a tar archive; unpack it first",
    rb"PK\x05\x06": "an empty zip archive",
    rb"\xd0\xcf\x11\xe0": f"an old or password-protected Excel file; {_SAVE}",
    rb"%PDF-": "a PDF document; export the data from the program that made it",
    rb"SQLite format 3\x00": "an SQLite database; export the data as CSV or JSON",
}
# The first pattern that a member's name matches tells what a zip archive is.
_ZIP_MEMBERS = {
    r"xl/workbook\.bin": f"a binary Excel workbook (xlsb); {_SAVE}",
    r"xl/.*": None,
    r".*\.kml": f"a KMZ archive, a zipped map for Google Earth, and is not read; {KML_ADVICE}",
    r"content\.xml": f"an OpenDocument file; {_SAVE}",
    r"Index/.*\.iwa": f"an Apple Numbers or Pages file; {_SAVE}",
    r"(?:word|ppt)/.*": f"a Word or PowerPoint file; copy its table to a spreadsheet and {_SAVE}",
    r".*\.shp": "a zipped shapefile; export its table as CSV",
}


def gunzipped(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """At most a MiB at a time, so that the caller can stop a small file that unpacks without end.

    The `gzip` module would do, but it takes minutes over a file of millions of empty members.
    """
    members = 0
    unpacker = None
    for data in chunks:
        # Tapes and some tools pad the last member with zeros.
        while data := data if unpacker else data.lstrip(b"\0"):
            if unpacker is None:
                unpacker, members = zlib.decompressobj(_GZIP_FORMAT), members + 1
            if members > limits.MAX_ARCHIVE_PARTS:
                most = limits.MAX_ARCHIVE_PARTS
                raise InputError(f"the gzip file has more than the limit of {most:,} parts")
            try:
                yield unpacker.decompress(data, limits.MIB)
            except zlib.error as error:
                raise InputError(f"the gzip file is damaged ({error})") from None
            data = unpacker.unused_data if unpacker.eof else unpacker.unconsumed_tail
            unpacker = None if unpacker.eof else unpacker
    if unpacker is not None:
        raise InputError("the gzip file ends too early; copy or download it again")


def unpacked(chunks: Iterator[bytes], most_bytes: int) -> Iterator[bytes]:
    """A file's content, packed with gzip or not. The limit holds before and after unpacking."""
    first = next(chunks, b"")
    stored = _at_most(chain([first], chunks), most_bytes, "the file")
    if first.startswith(GZIP):
        return _at_most(gunzipped(stored), most_bytes, "unpacked, the gzip file")
    return stored


def _at_most(chunks: Iterable[bytes], most_bytes: int, what: str) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > most_bytes:
            raise InputError(limits.too_large(what, most_bytes))
        yield chunk


def why_not_text(data: bytes, suffix: str) -> str | None:
    """What kind of container this is, and what to do about it. `WORKBOOK` for an xlsx file."""
    if data.startswith(b"PK\x03\x04"):
        return _zip_kind(data, suffix)
    kinds = (kind for signature, kind in _SIGNATURES.items() if re.match(signature, data))
    return next((f"this is {kind}" for kind in kinds), None)


def _zip_kind(data: bytes, suffix: str) -> str:
    if data.count(b"PK\x01\x02") > limits.MAX_ARCHIVE_PARTS:
        return f"the zip archive has more than the limit of {limits.MAX_ARCHIVE_PARTS:,} parts"
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        if suffix in (".zip", ".kmz"):
            return "this is a damaged zip archive"
        return WORKBOOK  # whose reader names the damage
    for pattern, kind in _ZIP_MEMBERS.items():
        if any(re.fullmatch(pattern, name, re.IGNORECASE) for name in names):
            return f"this is {kind}" if kind else WORKBOOK
    return f"this is a zip archive of {listed(map(quoted, names), 3)}; unpack it first"
