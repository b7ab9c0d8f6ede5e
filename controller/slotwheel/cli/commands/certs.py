"""`slotwheel certs`: a certificate authority for mutual TLS."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click

from slotwheel.cli import options
from slotwheel.cli.output import terminal
from slotwheel.files import read_network
from slotwheel.model import InputError, Problem
from slotwheel.model.wording import counted, near_miss
from slotwheel.service.security.authority import Authority, Issued, authority_in
from slotwheel.service.security.certificates import AUTHORITY_DAYS
from slotwheel.service.security.holders import Holder
from slotwheel_agent.pki.files import AUTHORITY_NOTICE

_directory = click.argument("directory", metavar="DIR", type=options.PATH)


def _holder_options(command: Callable[..., None]) -> Callable[..., None]:
    for flag, metavar, text in (
        ("--viewer", "NAME", "One who may only read."),
        ("--operator", "NAME", "One who may submit, release and reload."),
        ("--agent", "ID", "The agent of this node."),
    ):
        command = click.option(flag, metavar=metavar, multiple=True, help=text)(command)
    return command


def _holders(names: Mapping[str, Sequence[str]]) -> list[Holder]:
    return sorted({Holder(role, name) for role in names for name in names[role]})


@click.group("certs")
def command() -> None:
    """Issue and revoke the certificates that `--tls` takes.

    \b
    Examples:
      slotwheel certs issue ca --controller ctl.example.net --network network.yaml --operator noc
      slotwheel certs revoke ca --agent ap-1
      slotwheel certs list ca
    """


@command.command("issue")
@_directory
@click.option(
    "--controller",
    "hosts",
    metavar="HOST",
    multiple=True,
    help="The controller, with each name or address that it is dialled by.",
)
@click.option(
    "--network",
    metavar="NETWORK",
    type=options.FILE,
    help="The agent of every node that is not revoked.",
)
@_holder_options
@click.option(
    "--days",
    metavar="N",
    type=click.IntRange(1, AUTHORITY_DAYS),
    default=365,
    show_default=True,
    help="How long they last.",
)
def issue(
    directory: Path, hosts: Sequence[str], network: Path | None, days: int, **names: Sequence[str]
) -> None:
    """Issue certificates, first making an authority in DIR if it has none.

    Each holder gets one private file. Issuing again replaces the file, and the older certificate
    works until it expires or is revoked. Options that name a holder may be repeated.

    \b
    Examples:
      slotwheel certs issue ca --controller ctl.example.net --network network.yaml --operator noc
      slotwheel certs issue ca --viewer prometheus --days 90
    """
    nodes = (
        set() if network is None else set(_holders({"agent": list(read_network(network).by_id)}))
    )
    controller, named = [Holder("controller", host) for host in hosts[:1]], set(_holders(names))
    if not (controller or named or nodes):
        raise click.UsageError("Give --controller, --network, --agent, --operator or --viewer.")
    now = datetime.now(UTC)
    with authority_in(directory, now, create=True) as authority:
        authority.check_started()
        revoked = authority.revoked_holders()
        holders = [*controller, *sorted(named | (nodes - revoked))]
        paths = authority.issue(holders, hosts, days) if holders else []
    made = f"Made an authority in {directory}. " if authority.is_new else ""
    terminal.say(f"{made}Issued {counted(len(paths), 'certificate')}.", "good")
    rows = [(holder.role, holder.name, path) for holder, path in zip(holders, paths, strict=True)]
    headings = ("role", "name", "file for --tls")
    if rows:
        terminal.print_table(headings, rows, show_all=False, hint="`certs list` lists them")
    for holder in sorted((nodes & revoked) - named):
        terminal.warn(f"{holder} is revoked, and was left out; name it with --agent to let it back")
    for holder in sorted(named & revoked):
        terminal.warn(f"{holder} was revoked, and is let back with the new certificate")
    _warn_of_end(authority, now, timedelta(days=days))


def _warn_of_end(authority: Authority, now: datetime, wanted: timedelta = timedelta()) -> None:
    if (left := authority.expires - now) < max(wanted, timedelta(seconds=AUTHORITY_NOTICE)):
        ends = "expires" if left > timedelta() else "expired"
        terminal.warn(
            f"the authority {ends} on {authority.expires:%Y-%m-%d}, and its certificates with it"
        )


@command.command("revoke")
@_directory
@click.option(
    "--controller", "hosts", metavar="HOST", multiple=True, help="The controller of this name."
)
@_holder_options
@click.option("--serial", "serials", metavar="HEX", multiple=True, help="One certificate.")
@click.option("--superseded", is_flag=True, help="All whose holders have a newer one.")
def revoke(
    directory: Path,
    hosts: Sequence[str],
    serials: Sequence[str],
    superseded: bool,
    **names: Sequence[str],
) -> None:
    """Revoke every certificate of the holders named, or single ones.

    \b
    Examples:
      slotwheel certs revoke ca --agent ap-1
      slotwheel certs revoke ca --superseded
    """
    holders, numbers = _holders(names), [serial.replace(":", "").lower() for serial in serials]
    if not (hosts or holders or numbers or superseded):
        raise click.UsageError(
            "Give --agent, --operator, --viewer, --controller, --serial or --superseded."
        )
    with authority_in(directory, datetime.now(UTC)) as authority:
        issued = authority.issued()
        for host in hosts:
            if serving := authority.serials_serving_at(host):
                numbers += (f"{serial:x}" for serial in serving)
            else:
                holders.append(Holder("controller", host))
        _check_known(issued, holders, numbers)
        chosen = [
            each
            for each in issued
            if each.state != "revoked"
            and (
                each.holder in holders
                or _serial(each) in numbers
                or (superseded and each.state == "superseded")
            )
        ]
        path = authority.revoke(each.serial for each in chosen)
    _say_revoked(chosen, path)


def _say_revoked(chosen: list[Issued], path: Path) -> None:
    terminal.say(f"Revoked {counted(len(chosen), 'certificate')}.", "good")
    terminal.say(f"It takes effect once {path} is beside the controller's --tls file.")
    controllers = [each for each in chosen if each.holder.role == "controller"]
    if controllers:
        terminal.say("To refuse a controller, every agent and client needs it beside its own.")
    if any(each.state == "valid" for each in controllers):
        terminal.warn("the controller's newest certificate is revoked; issue and install another")


def _check_known(issued: list[Issued], holders: list[Holder], numbers: list[str]) -> None:
    known, serials = {each.holder for each in issued}, set(map(_serial, issued))
    problems = [
        Problem(
            f"no certificate was issued to {holder}"
            + near_miss(holder.name, [each.name for each in known if each.role == holder.role])
        )
        for holder in holders
        if holder not in known
    ]
    problems += (
        Problem(f"no certificate has the serial number {number!r}")
        for number in numbers
        if number not in serials
    )
    if problems:
        raise InputError(problems)


@command.command("list")
@_directory
@options.json_option
def list_(directory: Path, as_json: bool) -> None:
    """List what the authority has issued, the first to expire first.

    \b
    Examples:
      slotwheel certs list ca
    """
    now = datetime.now(UTC)
    with authority_in(directory, now) as authority:
        issued = sorted(authority.issued(), key=lambda each: each.expires)
    headings = ("role", "name", "state", "expires", "serial")
    rows = [
        (each.holder.role, each.holder.name, each.state, each.expires.isoformat(), _serial(each))
        for each in issued
    ]
    if as_json:
        listed = [dict(zip(headings, row, strict=True)) for row in rows]
        own = {"name": authority.name, "expires": authority.expires.isoformat()}
        terminal.print_json({"authority": own, "certificates": listed})
    else:
        until = f"from an authority that lasts until {authority.expires:%Y-%m-%d}"
        terminal.say(f"{counted(len(rows), 'certificate')}, {until}.", "strong")
        terminal.print_table(headings, rows)
    _warn_of_end(authority, now)


def _serial(issued: Issued) -> str:
    return f"{issued.serial:x}"
