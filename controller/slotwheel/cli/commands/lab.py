"""`slotwheel lab`: a controller and all agents on this host."""

import shlex
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import click
from click.core import ParameterSource

from slotwheel.cli import options
from slotwheel.cli.lab.addressing import CORE_ADDRESS
from slotwheel.cli.lab.control import LabControl
from slotwheel.cli.lab.ip import IpLab
from slotwheel.cli.lab.running import RunningLab
from slotwheel.cli.output import terminal
from slotwheel.cli.processes.local_network import LocalNetwork, local_network
from slotwheel.cli.processes.stop_signals import Stopped
from slotwheel.files.atomic import write_atomically
from slotwheel.files.networks import parse_network
from slotwheel.files.source import SourceFile
from slotwheel.files.streams import STANDARD_INPUT
from slotwheel.model import InputError, Network
from slotwheel.model.wording import counted, near_miss
from slotwheel.service.api.client import Client
from slotwheel_agent.addresses import AddressError, is_loopback, split_address
from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.emulator.settings import parse_address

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
@click.option(
    "--ip",
    "with_ip",
    is_flag=True,
    help="Carry real IP: give the core and each device a network namespace with a TUN interface."
    " Needs Linux, iproute2, and root or a user namespace. Implies --no-traffic.",
)
def command(
    network_file: Path,
    listen: str,
    http: str | None,
    state: Path | None,
    traffic: bool,
    bindings: tuple[_Binding, ...],
    with_ip: bool,
) -> None:
    """Start a controller and every node's agent on this host, and run until Ctrl-C.

    The agents use the emulator, so `submit`, `status` and `release` work as on a real network.
    `slotwheel labctl` kills and starts agents, and with --ip, runs commands in the namespaces.

    \b
    Examples:
      slotwheel lab network.yaml --listen 127.0.0.1:7700 --http 127.0.0.1:7780
      slotwheel lab network.yaml --udp cam-1 ap-1 5001 5002
      slotwheel lab network.yaml --ip
    """
    source = SourceFile.open(network_file)
    network = parse_network(source)
    asked = click.get_current_context().get_parameter_source("traffic") != ParameterSource.DEFAULT
    if with_ip and traffic and asked:
        raise click.UsageError("--traffic would leave --ip's packets no room in their SLAs")
    usual = {"traffic": "full" if traffic and not with_ip else "none"}
    settings = _bind_ports(network, bindings, usual)
    with suppress(Stopped), local_network(state) as local, ExitStack() as cleanup:
        ip = cleanup.enter_context(closing(IpLab(network))) if with_ip else None
        local.interfaces_for = ip.new_socket if ip else None
        if network_file is STANDARD_INPUT:  # The controller is another process.
            network_file = local.directory / "network"
            write_atomically(network_file, source.data)
        local.start_controller(network_file, listen, http)
        local.start_agents(settings)
        client = cleanup.enter_context(Client(local.address, timeout=60))
        local.wait_for_agents(client)
        control = cleanup.enter_context(closing(LabControl(local.address)))
        lab = RunningLab(local, client, usual, ip)
        lab.catch_up()
        _print_welcome(local, network, ip, has_control=bool(control))
        lab.run(control)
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


def _print_welcome(
    local: LocalNetwork, network: Network, ip: IpLab | None, *, has_control: bool
) -> None:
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
    if has_control:
        node = shlex.quote(network.top_down[min(1, len(network.top_down) - 1)])
        terminal.say(f"  slotwheel labctl kill {node}")
        terminal.say(f"  slotwheel labctl start {node}")
    if ip:
        hosts = ip.hosts()
        terminal.heading("Namespaces; each SLA's device gets one when it is admitted:")
        rows = [(name, node, ", ".join(addresses)) for name, node, addresses in hosts]
        hint = "`slotwheel labctl list` has all"
        terminal.print_table(("name", "node", "addresses"), rows, show_all=False, hint=hint)
        terminal.heading("To run a command in one:")
        terminal.say("  slotwheel labctl exec NAME COMMAND...")
        terminal.say(f"  slotwheel labctl exec {shlex.quote(hosts[-1].name)} ping {CORE_ADDRESS}")
    terminal.say()
    terminal.say("Ctrl-C stops it.")
