"""What may befall a whole machine or path. Each lasts for some seconds, and is then put right."""

from slotwheel.service.core.effects import SECOND
from tests.support.simulation.disk import Disk


def frozen_leader(world, seconds):
    world.freeze(seconds)


def leader_cut_off_from_its_store(world, seconds):
    """A standby takes the lead, while the old leader goes on talking to its agents."""
    if (old := world.host).is_running:
        world.start_controller()
        for stream in list(old.streams.values()):
            if world.happens(0.5):
                old.close(stream)
        world.later(round(seconds * SECOND), old.kill)


def partition(world, seconds):
    for agent in world.chance.sample(list(world.agents.values()), world.chance.randint(1, 3)):
        agent.cut_off = True
        world.later(round(seconds * SECOND), agent.reconnect)


def foreign_store(world, seconds):
    """A controller with a new store answers at one of the addresses, and every agent dials."""
    stranger = world.add_host(Disk(world.network, f"stranger {world.number()}"))
    for stream in list(world.host.streams.values()):
        world.host.close(stream)
    world.later(round(seconds * SECOND), stranger.kill)


def clock_step(world, seconds):
    host = world.host
    host.step_clock(round(world.chance.choice([-3600, -0.05, 0.05, 37, 3600]) * SECOND))
    world.later(round(seconds * SECOND), host.step_clock, 0)


MISHAPS = (frozen_leader, leader_cut_off_from_its_store, partition, foreign_store, clock_step)
