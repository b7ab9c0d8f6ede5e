"""Write the reference for the commands, the gRPC API and the library, or check that it is current.

Run it from the top of the checkout: `python -m docs.generate [--check]`.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from docs.generate import commands, library, rpcs

DOCS = Path(__file__).resolve().parents[1]
_PAGES = {"cli.md": commands.blocks, "api.md": rpcs.blocks, "python.md": library.blocks}
_NOTICE = "<!-- Made from the code by `python -m docs.generate`. Do not edit it. -->"


def main(arguments: Sequence[str] | None = None, folder: Path = DOCS) -> int:
    parser = argparse.ArgumentParser(prog="python -m docs.generate", description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing; exit 1 if stale")
    check, status = parser.parse_args(arguments).check, 0
    for name, blocks in _PAGES.items():
        title, *rest = filter(None, blocks())
        path, text = folder / name, "\n\n".join([title, _NOTICE, *rest]) + "\n"
        if not check:
            path.write_text(text, encoding="utf-8")
        elif not path.exists() or path.read_text(encoding="utf-8") != text:
            print(f"docs/{name} is stale: run python -m docs.generate", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
