"""The one message of sd_notify(3) that a unit of `Type=notify` waits for."""

import logging
import os
import socket


def tell_systemd_ready() -> None:
    """Does nothing unless systemd started this process and asked for it."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    if address.startswith("@"):  # The abstract namespace.
        address = "\0" + address[1:]
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.sendto(b"READY=1", address)
    except OSError as error:
        logging.getLogger(__name__).warning("cannot tell systemd of the start: %s", error)
