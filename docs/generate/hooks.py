"""What MkDocs does to each page before it builds the site."""

import re


def on_page_markdown(markdown: str, **_: object) -> str:
    """A link to a file of the checkout becomes plain text, since the site has only the manual."""
    return re.sub(r"\[([^\]]*)\]\(\.\./[^)]*\)", r"\1", markdown)
