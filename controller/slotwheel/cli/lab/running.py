"""A lab once it is up: it follows the controller, and does what `labctl` asks."""

from collections.abc import Mapping
from contextlib import suppress

from slotwheel.cli.lab.control import LabControl, Reply
from slotwheel.cli.lab.ip import IpLab
from slotwheel.cli.output import terminal
from slotwheel.cli.processes.local_network import LocalNetwork
from slotwheel.model import InputError, SlotwheelError
from slotwheel.model.wording import counted, near_miss
from slotwheel.service.api.client import Client, Unreachable

_WATCH_SECONDS = 1.0
_MOST_ANNOUNCED = 10


class RunningLab:
    """An agent that stops stays down, so that failures can be tried. A new node gets one."""

    def __init__(
        self, local: LocalNetwork, client: Client, options: Mapping[str, str], ip: IpLab | None
    ) -> None:
        self._local, self._client, self._options, self._ip = local, client, options, ip

    def run(self, control: LabControl) -> None:
        while True:
            control.serve(_WATCH_SECONDS, self._answer)
            self.catch_up()

    def catch_up(self) -> None:
        local = self._local
        for failure in local.stopped_agents():
            terminal.warn(failure)
        with suppress(Unreachable):
            network = self._client.network()
            if added := [node for node in network.top_down if node not in local.nodes]:
                local.start_agents(dict.fromkeys(added, self._options))
                terminal.say(f"Started {counted(len(added), 'agent')} for new nodes.")
            if self._ip:
                slas = [sla.terms for sla in self._client.status().slas if sla.terms]
                hosts = self._ip.update(network, slas)
                for name, node, addresses in hosts[:_MOST_ANNOUNCED]:
                    terminal.say(f"Device {name} is at {node}: {', '.join(addresses) or '-'}")
                terminal.say_hidden(len(hosts[_MOST_ANNOUNCED:]), "`slotwheel labctl list` has all")

    def _answer(self, action: str, name: str) -> Reply:
        # A kill must not wait for the controller. The others must know of the latest SLAs.
        if action != "kill":
            self.catch_up()
        local = self._local
        if action == "list":
            agents = [{"node": node, "pid": local.process_of(node)} for node in local.nodes]
            hosts = [host._asdict() for host in self._ip.hosts()] if self._ip else []
            return {"agents": agents, "hosts": hosts}, ()
        if action == "exec":
            if self._ip is None:
                raise SlotwheelError("this lab has no namespaces; start it with --ip")
            return {}, self._ip.descriptors_of(name)
        if name not in local.nodes:
            raise InputError(f"there is no node {name!r}{near_miss(name, local.nodes)}")
        if action == "kill":
            local.kill_agent(name)
            terminal.say(f"Killed the agent of {name}.")
        else:
            local.start_agent(name)
            terminal.say(f"Started the agent of {name}.")
        return {}, ()
