"""Facts -> one HTML file with its own style and script, which fetches nothing from elsewhere."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files

from jinja2 import Environment, StrictUndefined, Template

from slotwheel.report.facts import Facts

_SCRIPTS = ("dom", "list", "tree", "cell", "summary", "lists", "plots", "live", "main")


def render(title: str, facts: Facts) -> str:
    standby = "standby" in facts
    return _template().render(
        title=title, facts=facts, live=standby or "live" in facts, standby=standby
    )


@cache
def _template() -> Template:
    assets = files(__package__) / "assets"
    style = (assets / "page.css").read_text("utf-8")
    sources = ((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    script = "\n".join(['"use strict";', *sources])
    # Names go into the page only as text. Should that ever fail, nothing else may run or load.
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'"
    )
    jinja = Environment(autoescape=True, undefined=StrictUndefined, keep_trailing_newline=True)
    jinja.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    constants = {"style": style, "script": script, "policy": policy}
    return jinja.from_string((assets / "page.html").read_text("utf-8"), constants)


def _digest(source: str) -> str:
    return f"'sha256-{b64encode(sha256(source.encode()).digest()).decode()}'"
