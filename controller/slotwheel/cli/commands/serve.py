"""`slotwheel serve`: run the controller."""

import asyncio
import signal
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from slotwheel.cli import options, remote
from slotwheel.cli.output import terminal
from slotwheel.cli.processes.open_files import allow_many_files
from slotwheel.cli.processes.systemd import tell_systemd_ready
from slotwheel.model import InputError, SlotwheelError

if TYPE_CHECKING:
    from slotwheel.service.service import Service


@click.command("serve")
@click.argument("network_path", metavar="NETWORK", type=options.FILE)
@options.state_option(
    "Where to keep the store: a directory, or postgresql://USER@HOST:PORT/DATABASE. Controllers "
    "may share a database: one leads, and the others stand by."
)
@click.option(
    "--listen",
    metavar="HOST:PORT",
    default="127.0.0.1:7700",
    show_default=True,
    help="Where agents and operators dial. Port 0 takes a free one.",
)
@click.option("--http", metavar="HOST:PORT", help="Also serve a live web page, and /metrics.")
@remote.tls_option
@click.option(
    "--tls-state",
    metavar="DIR",
    type=options.PATH,
    help="Where to remember revoked certificates. By default, --state if that is a directory.",
)
@remote.insecure_option
@click.option(
    "--take-over",
    is_flag=True,
    help="Replace the tables that agents have from another store, which ends that store's SLAs.",
)
@click.option(
    "--max-reload-loss",
    type=options.SHARE,
    help="Refuse a reload, or a changed NETWORK at the start, that would degrade more than this "
    "share of the utility, such as 10%. By default there is no limit.",
)
@click.option(
    "--solve-limit",
    type=options.SECONDS,
    default="300s",
    show_default=True,
    help="Fail a request whose solve takes longer.",
)
@click.option(
    "--keep-history",
    type=options.SECONDS,
    default="168h",
    show_default=True,
    help="How far back `history` reaches.",
)
@click.option(
    "--log-format",
    type=click.Choice(["text", "json"]),
    default="text",
    show_default=True,
    help="Of the lines on standard error.",
)
def command(
    network_path: Path,
    state: str,
    listen: str,
    http: str | None,
    tls: Path | None,
    tls_state: Path | None,
    insecure: bool,
    take_over: bool,
    max_reload_loss: float | None,
    solve_limit: float,
    keep_history: float,
    log_format: str,
) -> None:
    """Admit SLAs on a live network, and stream its tables to the agents.

    It prints its address once it is ready. SIGHUP reads NETWORK again. SIGTERM or Ctrl-C stops
    it; the agents then keep their tables, and it carries on from --state when started again.
    If NETWORK cannot be read then, it runs the network that it has stored, and raises an alarm.

    \b
    Examples:
      slotwheel serve network.yaml --state state/controller
      slotwheel serve network.yaml --state state --listen 127.0.0.1:0 --http 127.0.0.1:8080
      slotwheel serve network.yaml --state postgresql://slotwheel@db.example.net/slotwheel
    """
    remote.quiet_grpc()
    from slotwheel.service.api.server import running
    from slotwheel.service.monitoring.counters import EventMetrics
    from slotwheel.service.monitoring.logs import log_event, log_to_stderr
    from slotwheel.service.security.guard import Guard
    from slotwheel.service.settings import Settings, allow_anyone
    from slotwheel.service.store.places import place_of
    from slotwheel_agent.addresses import AddressError, split_address
    from slotwheel_agent.transport import Security

    log_to_stderr(as_json=log_format == "json")
    allow_many_files()
    place = place_of(state)
    tls_state = tls_state or (place if isinstance(place, Path) else None)
    guard, events = None if tls is None else Guard(tls, state_dir=tls_state), EventMetrics()
    security = guard or Security(insecure=insecure)
    try:
        if http is not None:
            from slotwheel.service.monitoring.endpoint import monitoring

            split_address(http)
            if guard is None:
                security.check_plain_text(http)
    except AddressError as error:
        raise InputError(f"--http: {error}") from None

    async def serve() -> None:
        signals: asyncio.Queue[int] = asyncio.Queue()
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
        async with AsyncExitStack() as stack:
            server = await stack.enter_async_context(
                running(
                    options.network_loader(network_path),
                    state,
                    listen,
                    security=security,
                    authorize=guard.authorize if guard else allow_anyone,
                    observers=[log_event, events],
                    settings=Settings(
                        solve_limit_seconds=solve_limit,
                        keep_history_seconds=keep_history,
                        take_over=take_over,
                        max_reload_loss=max_reload_loss,
                    ),
                )
            )
            ready = [f"listening on {server.address}"]
            if http is not None:
                page = monitoring(server.service, http, events, guard, insecure=insecure)
                ready.append(f"web page on {await stack.enter_async_context(page)}")
            for line in ready:
                terminal.say(line)
            tell_systemd_ready()
            await _obey(signals, server.service)

    asyncio.run(serve())


async def _obey(signals: "asyncio.Queue[int]", service: "Service") -> None:
    async def reload() -> None:
        with suppress(SlotwheelError):  # It is logged, and the old network stays.
            await service.reload(caller="SIGHUP")

    async def until_told_to_stop() -> None:
        while await signals.get() == signal.SIGHUP:
            reloads.add(task := asyncio.create_task(reload()))
            task.add_done_callback(reloads.discard)

    reloads: set[asyncio.Task[None]] = set()
    ends = [asyncio.create_task(until_told_to_stop()), asyncio.create_task(service.wait())]
    done, _ = await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()
