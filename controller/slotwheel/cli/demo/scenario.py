"""The demo's network and SLAs.

The numbers are chosen so that the urgent batch gets in only by a migration, and so that the backup
has room for all of the village. tests/demo checks both.
"""

from slotwheel.model import Backup, Network, Node, Sla

_MS, _MBPS = 10**6, 10**6

PICTURE = """\
core --+-- east --+-- farm
       |          +-- village
       |                 :  a backup link
       +-- west --+......:
                  +-- town
"""
RELAY = "east"


def _access_point(name: str, parent: str, *backups: str) -> Node:
    bps = 100 * _MBPS
    spare = tuple(Backup(other, capacity_bps=bps) for other in backups)
    return Node(name, parent, capacity_bps=bps, access_capacity_bps=bps, backups=spare)


def _sla(name: str, node: str, *, up_mbps: int, down_mbps: int, ms: int) -> Sla:
    up, down = up_mbps * _MBPS, down_mbps * _MBPS
    return Sla(name, node, rate_bps=up, downlink_rate_bps=down, deadline_ns=ms * _MS)


NETWORK = Network(
    slot_ns=_MS,
    packet_size_bits=8 * 1500,
    nodes=(
        Node("core"),
        Node("east", "core", capacity_bps=200 * _MBPS),
        Node("west", "core", capacity_bps=200 * _MBPS),
        _access_point("village", "east", "west"),
        _access_point("farm", "east"),
        _access_point("town", "west"),
    ),
)
FIRST_BATCH = (
    _sla("camera", "farm", up_mbps=20, down_mbps=1, ms=60),
    _sla("dairy", "farm", up_mbps=2, down_mbps=10, ms=60),
    _sla("bank", "town", up_mbps=10, down_mbps=10, ms=60),
    _sla("library", "town", up_mbps=5, down_mbps=10, ms=30),
    _sla("clinic", "village", up_mbps=2, down_mbps=10, ms=30),
    _sla("school", "village", up_mbps=5, down_mbps=20, ms=20),
)
URGENT_BATCH = (_sla("robot", "village", up_mbps=5, down_mbps=5, ms=8),)
