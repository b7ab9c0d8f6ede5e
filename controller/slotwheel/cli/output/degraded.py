"""How `reload` and `link` show the SLAs that are degraded afterwards."""

from collections.abc import Mapping

from slotwheel.cli.output import terminal
from slotwheel.model.wording import counted


def as_json(reasons: Mapping[str, str]) -> list[dict[str, str]]:
    return [{"id": name, "reason": reason} for name, reason in reasons.items()]


def show(done: str, reasons: Mapping[str, str], *, show_all: bool = False) -> None:
    if not reasons:
        terminal.say(f"{done} No SLA is degraded.", "good")
        return
    terminal.say(f"{done} Degraded: {counted(len(reasons), 'SLA')}.", "notice")
    hint = "`status --all` lists them"
    terminal.print_table(("SLA", "reason"), list(reasons.items()), show_all=show_all, hint=hint)
