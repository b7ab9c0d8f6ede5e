"""`slotwheel lab`: a controller and all agents on this host."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import click

from slotwheel.cli import options, terminal
from slotwheel.cli.local_network import LocalNetwork, local_network
from slotwheel.cli.stop_signals import Stopped
from slotwheel.files.atomic import write_atomically
from slotwheel.files.networks import parse_network
from slotwheel.files.source import Source
from slotwheel.files.streams import STANDARD_INPUT
from slotwheel.model import InputError, Network
from slotwheel.model.wording import counted, near_miss
from slotwheel.service.client import Client, Unreachable
from slotwheel_agent.addresses import AddressError, is_loopback, split_address
from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.emulator.settings import parse_address

_WATCH_SECONDS = 1.0
_Binding = tuple[str, str, str, str]


def _on_loopback(_ctx: click.Context, _param: click.Parameter, address: str | None) -> str | None:
    try:
        if address is None or is_loopback(split_address(address)[0]):
            return address
    except AddressError as error:
        raise click.BadParameter(str(error)) from None
    raise click.BadParameter("a lab stays on loopback; `slotwheel serve` goes beyond it")


@click.command("lab")
@click.argument("network_file", metavar="NETWORK", type=options.FILE)
@click.option(
    "--listen",
    metavar="HOST:PORT",
    default="127.0.0.1:0",
    callback=_on_loopback,
    help="The controller's address.  [default: a free port on loopback]",
)
@click.option(
    "--http", metavar="HOST:PORT", callback=_on_loopback, help="Also show the live web page here."
)
@click.option(
    "--state",
    metavar="DIR",
    type=options.PATH,
    help="Keep state and logs here, for the next run.  [default: keep nothing]",
)
@click.option(
    "--traffic/--no-traffic",
    default=True,
    help="Whether every active SLA sends all that it may.  [default: traffic]",
)
@click.option(
    "--udp",
    "bindings",
    metavar="SLA NODE IN OUT",
    type=(str, str, str, str),
    multiple=True,
    help="Carry datagrams sent to port IN as this SLA, from NODE up to its root, and send them"
    " on to port OUT. May be repeated.",
)
def command(
    network_file: Path,
    listen: str,
    http: str | None,
    state: Path | None,
    traffic: bool,
    bindings: tuple[_Binding, ...],
) -> None:
    """Start a controller and every node's agent on this host, and run until Ctrl-C.

    The agents use the emulator, so `submit`, `status` and `release` work as on a real network.

    \b
    Examples:
      slotwheel lab network.yaml --listen 127.0.0.1:7700 --http 127.0.0.1:7780
      slotwheel lab network.yaml --udp cam-1 ap-1 5001 5002
    """
    source = Source.open(network_file)
    network = parse_network(source)
    usual = {"traffic": "full" if traffic else "none"}
    settings = _bind_ports(network, bindings, usual)
    with suppress(Stopped), local_network(state) as local:
        if network_file is STANDARD_INPUT:  # The controller is another process.
            network_file = local.directory / "network"
            write_atomically(network_file, source.data)
        local.start_controller(network_file, listen, http)
        local.start_agents(settings)
        with Client(local.address, timeout=60) as client:
            local.wait_for_agents(client)
            _print_welcome(local)
            _keep_running(local, client, usual)
    terminal.say("The lab has stopped.", err=True)


def _bind_ports(
    network: Network, bindings: Sequence[_Binding], usual: dict[str, str]
) -> dict[str, dict[str, str]]:
    """Each node's options for its driver."""
    settings = {node: dict(usual) for node in network.top_down}
    for sla, node, inlet, outlet in bindings:
        if node not in settings:
            raise InputError(f"--udp: there is no node {node!r}{near_miss(node, settings)}")
        if "=" in sla or sum(other[0] == sla for other in bindings) > 1:
            raise InputError(f"--udp: SLA {sla!r} is given twice, or has '=' in its id")
        try:
            ends = [parse_address(port, "--udp", insecure=True) for port in (inlet, outlet)]
        except Refusal as refusal:
            raise InputError(str(refusal)) from None
        if ends[0] == ends[1] or not all(is_loopback(end.host) for end in ends):
            raise InputError(f"--udp: SLA {sla!r} needs two different ports on loopback")
        settings[node][f"udp-in.{sla}"] = str(ends[0])
        settings[network.routes[node][-1]][f"udp-out.{sla}"] = str(ends[1])
    return settings


def _print_welcome(local: LocalNetwork) -> None:
    agents = counted(len(local.nodes), "agent")
    terminal.say(
        f"The lab is up, with {agents} and a controller listening on {local.address}", "good"
    )
    if local.web_page:
        terminal.say(f"Its web page is on {local.web_page}")
    terminal.say(f"State and logs are in {local.directory}")
    terminal.heading("In another terminal:")
    terminal.say(f"  export SLOTWHEEL_CONTROLLER={local.address}")
    terminal.say("  slotwheel submit SLAS")
    terminal.say("  slotwheel status")
    terminal.say()
    terminal.say("Ctrl-C stops it.")


def _keep_running(local: LocalNetwork, client: Client, usual: dict[str, str]) -> None:
    """An agent that stops stays down, so that failures can be tried. A new node gets one."""
    while True:
        time.sleep(_WATCH_SECONDS)
        for failure in local.stopped_agents():
            terminal.warn(failure)
        with suppress(Unreachable):
            added = [node for node in client.network().top_down if node not in local.nodes]
            if added:
                local.start_agents(dict.fromkeys(added, usual))
                terminal.say(f"Started {counted(len(added), 'agent')} for new nodes.")
