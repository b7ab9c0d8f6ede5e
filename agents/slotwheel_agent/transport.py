"""Credentials and gRPC settings, shared by both ends of every connection."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

import grpc

from slotwheel_agent.addresses import AddressError, is_loopback, join_address, split_address

MAX_MESSAGE_BYTES = 256 * 2**20
KEEPALIVE_MS = 5_000
_KEEPALIVE_TIMEOUT_MS = 10_000
DIAL_SECONDS = 5.0
_WATCH_SECONDS = 1.0

ChannelOptions = tuple[tuple[str, int], ...]

_BOTH_ENDS: ChannelOptions = (
    ("grpc.keepalive_time_ms", KEEPALIVE_MS),
    ("grpc.keepalive_timeout_ms", _KEEPALIVE_TIMEOUT_MS),
    # gRPC gives a ping this long, a minute by default, whatever the keepalive timeout.
    ("grpc.http2.ping_timeout_ms", _KEEPALIVE_TIMEOUT_MS),
    ("grpc.http2.max_pings_without_data", 0),
    # gRPC otherwise sizes its window by a ping after each message, which doubles the packets.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 2**20),
)
CHANNEL_OPTIONS: ChannelOptions = (
    *_BOTH_ENDS,
    ("grpc.max_receive_message_length", -1),
    # Agents in one process each get a connection, as they would on their own hosts.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_http_proxy", 0),
)
# Where there is a standby to go to, a controller that is frozen or cut off is left within 6 s.
QUICK_KEEPALIVE = {
    "grpc.keepalive_time_ms": 2_000,
    "grpc.keepalive_timeout_ms": 4_000,
    "grpc.http2.ping_timeout_ms": 4_000,
}
SERVER_OPTIONS: ChannelOptions = (
    *_BOTH_ENDS,
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    # By default a server hangs up on a client that pings more often than every five minutes.
    ("grpc.http2.min_ping_interval_without_data_ms", KEEPALIVE_MS // 5),
    ("grpc.keepalive_permit_without_calls", 1),
    # By default a second server shares the port, and gets half of the agents.
    ("grpc.so_reuseport", 0),
    # Every agent dials at once after a restart, and by default gRPC sheds calls past 1,000.
    ("grpc.server.max_pending_requests", 100_000),
    ("grpc.server.max_pending_requests_hard_limit", 200_000),
)


class CannotDial(grpc.RpcError):
    """A failure that we found ourselves. It reads like gRPC's own for a peer out of reach."""

    def code(self) -> grpc.StatusCode:
        return grpc.StatusCode.UNAVAILABLE

    def details(self) -> str:
        return str(self)


@dataclass(frozen=True)
class DialTarget:
    """A controller that may be dialled now, and how."""

    uri: str
    credentials: grpc.ChannelCredentials | None
    # Those in `credentials`. A channel that was made with the same ones will do.
    certificates: bytes = b""
    # Why it may no longer be listened to, or nothing.
    objection: Callable[[], str] = str
    # Whether what it took a handshake to learn still holds, so that it may be dialled again.
    is_reusable: Callable[[], bool] = bool

    def channel(self, *, quick: bool = False) -> grpc.aio.Channel:
        options = tuple((dict(CHANNEL_OPTIONS) | (QUICK_KEEPALIVE if quick else {})).items())
        if self.credentials is None:
            return grpc.aio.insecure_channel(self.uri, options)
        return grpc.aio.secure_channel(self.uri, self.credentials, options)

    @asynccontextmanager
    async def watching(self, cancel_call: Callable[[], object]) -> AsyncIterator[None]:
        """Once there is an objection, cancel the call, and raise `CannotDial` at its next read."""

        async def watch() -> str:
            while not (objection := self.objection()):
                await asyncio.sleep(_WATCH_SECONDS)
            cancel_call()
            return objection

        watcher, task = asyncio.create_task(watch()), asyncio.current_task()
        try:
            yield
        except asyncio.CancelledError:
            # gRPC raises this for any call that was cancelled at our end. Let through, it would
            # end the agent as if it had been told to stop.
            if task is None or task.cancelling():
                raise
            raise CannotDial(watcher.result() if watcher.done() else "cancelled") from None
        finally:
            watcher.cancel()


@dataclass(frozen=True)
class Security:
    """How connections are protected. This class is plain text; a subclass gives credentials."""

    # Whether plain text may go beyond loopback.
    insecure: bool = False

    def channel_credentials(self) -> grpc.ChannelCredentials | None:
        """Asked for at each dialling."""
        return None

    def server_credentials(self) -> grpc.ServerCredentials | None:
        return None

    def check_plain_text(self, address: str) -> None:
        host, _ = split_address(address)
        if not (self.insecure or is_loopback(host)):
            raise AddressError(
                f"{address} is beyond loopback, where anyone on the path can read and change "
                "plain text; pass --tls with a certificate, or --insecure to accept that"
            )

    def explain(self, failure: str) -> str:
        """gRPC's account of a connection that failed, with what may be behind it."""
        hint = " (if it uses TLS, pass --tls with a certificate)"
        return failure + hint if self._hung_up(failure) else failure

    @staticmethod
    def _hung_up(failure: str) -> bool:
        """A server says no more than this to a client whose handshake it refuses."""
        return "failed to connect" in failure and "remote host" not in failure

    def dialling(self, address: str) -> tuple[str, grpc.ChannelCredentials | None]:
        """The gRPC URI for `address` and the credentials to use, or `AddressError`."""
        uri, credentials = uri_of(address), self.channel_credentials()
        if credentials is None:
            self.check_plain_text(address)
        return uri, credentials

    def check_address(self, address: str) -> None:
        """Raises `AddressError` if it can never be dialled."""
        self.dialling(address)

    def target(self, address: str, seconds: float = DIAL_SECONDS) -> DialTarget:
        """It may block for `seconds` to see who answers there, and raise `CannotDial`."""
        return DialTarget(*self.dialling(address))

    def target_again(self, address: str, last: DialTarget | None) -> DialTarget:
        """The same as `target`, or else `last`, which was reached there before."""
        if last is None or not last.is_reusable():
            return self.target(address)
        try:  # While the controller is away, this finds out for far less than a channel costs.
            socket.create_connection(split_address(address), DIAL_SECONDS).close()
        except OSError as error:
            raise CannotDial(error.strerror or str(error)) from None
        return last


def uri_of(address: str) -> str:
    # Without the scheme, gRPC would read a host named `unix` as one.
    return f"dns:///{join_address(*split_address(address))}"


PLAIN_TEXT = Security()
