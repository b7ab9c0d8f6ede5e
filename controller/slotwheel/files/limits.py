"""The largest files that slotwheel reads. The model has its own limits on what they describe."""

from typing import NamedTuple

from slotwheel.model.limits import MAX_NODES, MAX_SLAS


class ListLimit(NamedTuple):
    most: int
    noun: str

    @property
    def refusal(self) -> str:
        return f"there are more than the limit of {self.most:,} {self.noun}"


NODES = ListLimit(MAX_NODES, "nodes")
SLAS = ListLimit(MAX_SLAS, "SLAs")
LINKS = ListLimit(1_000_000, "links")

MIB = 2**20

MAX_FILE_BYTES = 64 * MIB
MAX_PLAN_BYTES = 256 * MIB
MAX_COPIED_BACKUP_BYTES = 256 * MIB  # one that is piped or packed
# YAML and XML are several times slower to parse than JSON and CSV.
MAX_MARKUP_BYTES = 32 * MIB
MAX_UNPACKED_BYTES = 64 * MIB

MAX_NESTING = 32
MAX_TREE_NESTING = 128  # LibreQoS takes two levels of JSON for each of its tree
# A few bytes make a list or a mapping, which takes a hundred in memory.
MAX_COLLECTIONS = 2_000_000
MAX_VALUES = 10_000_000
MAX_PLAN_VALUES = 20_000_000
MAX_ALIASED_VALUES = 2_000_000
MAX_YAML_ENTRIES = 3_000_000
MAX_ROWS = 1_000_000  # below the header, and not counting empty ones
MAX_SHEET_ROWS = 2**20
MAX_COLUMNS = 1_000
MAX_KEYS = 10_000  # different ones, among the nodes or the links to import

MAX_XML_TAGS = 2_000_000
MAX_ARCHIVE_PARTS = 10_000
MAX_SHEET_TAGS = 5_000_000
MAX_STYLE_TAGS = 200_000

MAX_PROBLEMS = 200
MAX_NAMED = 50  # columns or keys in one warning


def too_large(what: str, most_bytes: int) -> str:
    return f"{what} is larger than the size limit of {most_bytes // MIB:,} MiB"
