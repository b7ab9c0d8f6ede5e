"""A client's channel, which never calls a revoked controller."""

import threading
import time
from typing import Any, cast

import grpc

from slotwheel_agent.tls import Tls
from slotwheel_agent.transport import DIAL_SECONDS, ChannelOptions, DialTarget, Security

# The controller's certificate is fetched at most this often, however many calls are made.
_FRESH_SECONDS = 1


def open_channel(security: Security, address: str, options: ChannelOptions) -> grpc.Channel:
    """Raises `AddressError`. Nothing is dialled before the first call."""
    target, credentials = security.dialling(address)
    if credentials is None:
        return grpc.insecure_channel(target, options)
    if isinstance(security, Tls):
        return cast(grpc.Channel, _Following(security, address, options))
    return grpc.secure_channel(target, credentials, options)


class _Following:
    """As much of a channel as the client's stub uses.

    A gRPC channel keeps its certificates for life, so there is one for each set of them. The
    client's own changes only when it stops working, as programs may reuse its file for another.
    """

    def __init__(self, security: Tls, address: str, options: ChannelOptions) -> None:
        self._security, self._address, self._options = security, address, options
        self._identity = security.identity()
        self._turn = threading.Lock()
        self._channels: dict[bytes, grpc.Channel] = {}
        self._latest: tuple[float, DialTarget] | None = None
        self._is_closed = False

    def unary_unary(self, *method: Any, **codecs: Any) -> Any:
        return self._callable("unary_unary", method, codecs)

    def unary_stream(self, *method: Any, **codecs: Any) -> Any:
        return self._callable("unary_stream", method, codecs)

    def close(self) -> None:
        with self._turn:
            self._is_closed = True
            for channel in self._channels.values():
                channel.close()

    def _callable(self, kind: str, method: tuple[Any, ...], codecs: dict[str, Any]) -> Any:
        def call(request: Any, timeout: float | None = None, **more: Any) -> Any:
            began = time.monotonic()
            channel = self._channel(self._target(min(timeout or DIAL_SECONDS, DIAL_SECONDS)))
            left = None if timeout is None else timeout - (time.monotonic() - began)
            return getattr(channel, kind)(*method, **codecs)(request, left, **more)

        return call

    def _target(self, seconds: float) -> DialTarget:
        self._check_open()
        if latest := self._latest:
            when, target = latest
            if time.monotonic() - when < _FRESH_SECONDS and not target.objection():
                return target
        self._identity = self._security.identity(self._identity)
        target = self._security.target_for(self._identity, self._address, max(seconds, 0.001))
        self._latest = time.monotonic(), target
        return target

    def _channel(self, target: DialTarget) -> grpc.Channel:
        assert target.credentials is not None
        with self._turn:
            self._check_open()
            if target.certificates not in self._channels:
                channel = grpc.secure_channel(target.uri, target.credentials, self._options)
                self._channels[target.certificates] = channel
            return self._channels[target.certificates]

    def _check_open(self) -> None:
        if self._is_closed:
            raise ValueError("Cannot invoke RPC on closed channel!")  # As gRPC says it.
