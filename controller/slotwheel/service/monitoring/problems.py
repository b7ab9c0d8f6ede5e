"""What is wrong now, each cause once, with the SLAs that it hurts.

A dead relay shows in a status in many places: its agent is away, its links are down, nodes below it
are cut off, and SLAs are degraded. Here that is one problem, "relay is down", which names them all.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import get_args

from slotwheel.model import total_utility
from slotwheel.model.units import format_rate
from slotwheel.model.wording import listed
from slotwheel.service.monitoring.trend import LATE_SECONDS
from slotwheel.service.views import AgentStatus, LinkStatus, SlaState, SlaStatus, Snapshot, Status

# Nothing is broken, so this alarm only adds its advice to the row "On a backup".
_STILL_ON_BACKUP = "on_backup"


@dataclass(kw_only=True)
class Incident:
    """One row of the live page's list of problems."""

    title: str
    # Whether something is out of service, or a promise is broken. If not, it is a warning.
    is_grave: bool
    node: str = ""
    text: str
    since_unix_ns: int | None = None
    slas: list[SlaStatus] = field(default_factory=list)


def utility_of(slas: Iterable[SlaStatus]) -> float:
    return total_utility(sla.terms for sla in slas if sla.terms)


def utility_by_state(status: Status) -> dict[str, float]:
    return {
        state: utility_of(sla for sla in status.slas if sla.state == state)
        for state in get_args(SlaState)
    }


def dead_nodes(now: Snapshot) -> set[str]:
    """Those that neither the controller nor the next node hears.

    A root has no link above it, so all of its children must have lost it.
    """
    down = {(link.node, link.parent) for link in now.status.links if link.is_down}
    network, dead = now.network, set()
    for agent in now.status.agents:
        name = agent.node
        if (parent := network.by_id[name].parent) is not None:
            links = {(name, parent)}
        else:
            children = network.children[name]
            links = {(child, name) for child in children or network.spare_children.get(name, ())}
        if not agent.connected and links and links <= down:
            dead.add(name)
    return dead


def homes(now: Snapshot) -> dict[str, str]:
    """For each node that is on a backup, its parent in the network file."""
    configured = (now.configured or now.network).by_id
    return {
        node.id: home
        for node in now.network.nodes
        if (home := configured.get(node.id, node).parent) not in (None, node.parent)
    }


def find_problems(now: Snapshot, late_slas: Collection[str] = ()) -> list[Incident]:
    """Alarms first, then grave problems and then warnings, each by the utility that it hurts."""
    status, dead, moved = now.status, dead_nodes(now), homes(now)
    of_nodes = {agent.node: _dead(agent, now) for agent in status.agents if agent.node in dead}
    found = list(of_nodes.values())
    # For each node, the problem that explains what is wrong with its links.
    causes = dict(of_nodes)
    for link in sorted(status.links, key=lambda link: not (link.in_use or link.is_down)):
        problem = of_nodes.get(link.node) or (of_nodes.get(link.parent) if link.is_down else None)
        if problem is None:
            found.append(problem := _of_link(link, moved.get(link.node)))
        if link.in_use:
            causes[link.node] = problem
        causes.setdefault(link.node, problem)
    _name_cut_off(now, causes, dead)

    away = {
        agent.node: _away(agent)
        for agent in status.agents
        if not (agent.connected or agent.is_cut_off or agent.node in dead)
    }
    found += [*away.values(), *_of_slas(now, causes, away), *_on_backups(now), *_faults(now)]
    if late := [sla for sla in status.slas if sla.id in late_slas]:
        text = f"Data missed its deadline in the last {LATE_SECONDS} s."
        found.append(Incident(title="Late data", is_grave=True, text=text, slas=late))
    for problem in found:
        problem.is_grave |= any(sla.state == "degraded" for sla in problem.slas)
    found.sort(key=lambda each: (not each.is_grave, -utility_of(each.slas), -len(each.slas)))
    alarms = (
        Incident(title="Alarm", is_grave=True, node=alarm.node, text=alarm.text)
        for alarm in status.alarms
        if alarm.kind != _STILL_ON_BACKUP
    )
    return [*alarms, *found]


def _dead(agent: AgentStatus, now: Snapshot) -> Incident:
    links = (link for link in now.status.links if agent.node in (link.node, link.parent))
    return Incident(
        title="Node down",
        is_grave=True,
        node=agent.node,
        text="Neither the controller nor its neighbours hear it.",
        since_unix_ns=min(link.since_unix_ns for link in links if link.is_down),
    )


def _of_link(link: LinkStatus, home: str | None) -> Incident:
    is_spare = not link.in_use and link.parent != home
    name = "Backup" if is_spare else "Link"
    text = f"Its {'backup' if is_spare else 'link'} to {link.parent} "
    if link.is_down:
        text += "is down"
    else:
        rates = map(format_rate, (link.capacity_bps, link.downlink_capacity_bps))
        text += "carries {} up and {} down".format(*rates)
        text += f", and loses {link.loss * 100:.3g}% of its grants" if link.loss else ""
    return Incident(
        title=f"{name} {'down' if link.is_down else 'weak'}",
        is_grave=link.is_down and not is_spare,
        node=link.node,
        text=f"{text}, says {'an' if link.set_by == 'operator' else 'a'} {link.set_by}.",
        since_unix_ns=link.since_unix_ns,
    )


def _name_cut_off(now: Snapshot, causes: dict[str, Incident], dead: Collection[str]) -> None:
    """Add each node that is cut off to the highest problem on its route."""
    cut_off = {agent.node for agent in now.status.agents if agent.is_cut_off}
    below: dict[str, list[str]] = defaultdict(list)
    for node in now.network.top_down:
        tops = (n for n in reversed(now.network.routes[node]) if n in cut_off and n in causes)
        if node in cut_off and node not in dead and (top := next(tops, None)):
            below[causes[top].node if causes[top].node in dead else top].append(node)
    for top, nodes in below.items():
        causes[top].text += f" Cut off: {listed(nodes)}."


def _away(agent: AgentStatus) -> Incident:
    return Incident(
        title="Agent away",
        is_grave=False,
        node=agent.node,
        text="Its link is not known to be down. Its table cannot change until it is back.",
        since_unix_ns=agent.away_since_unix_ns,
    )


def _of_slas(
    now: Snapshot, causes: dict[str, Incident], away: dict[str, Incident]
) -> Iterable[Incident]:
    """Give each SLA to the problem that explains it. Returns the problems of the rest."""
    others: dict[tuple[bool, str], Incident] = {}
    for sla in now.status.slas:
        is_degraded = sla.state == "degraded"
        if is_degraded:
            problem = causes.get(sla.link)
        elif sla.warning:
            route = now.network.routes.get(sla.node, ())
            problem = next((away[node] for node in reversed(route) if node in away), None)
        else:
            continue
        if problem is None:
            text = sla.reason if is_degraded else sla.warning
            title = "Degraded" if is_degraded else "Warning"
            new = Incident(title=title, is_grave=False, text=text, since_unix_ns=sla.since_unix_ns)
            problem = others.setdefault((is_degraded, text), new)
        problem.slas.append(sla)
    return others.values()


def _on_backups(now: Snapshot) -> Iterator[Incident]:
    advice = {each.node: each.text for each in now.status.alarms if each.kind == _STILL_ON_BACKUP}
    for node, home in homes(now).items():
        text = advice.get(node, f"It uses {now.network.by_id[node].parent} in place of {home}.")
        yield Incident(title="On a backup", is_grave=False, node=node, text=text)


def _faults(now: Snapshot) -> Iterator[Incident]:
    for agent in now.status.agents:
        if agent.connected and (notes := [*filter(None, (agent.problem, *agent.faults))]):
            text = "; ".join(dict.fromkeys(notes))
            yield Incident(title="Agent fault", is_grave=False, node=agent.node, text=text)
