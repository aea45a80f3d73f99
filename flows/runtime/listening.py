"""Where the service's Prefect server listens. Whoever can reach its API can run code on this machine."""

import socket
from contextlib import suppress
from ipaddress import ip_address

from peakpool.errors import InputError, PeakpoolError
from schemas.settings import environment

AUTH = "PREFECT_SERVER_API_AUTH_STRING"
WILDCARDS = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}


def require_protection(host: str) -> None:
    user, _, password = environment().get(AUTH, "").partition(":")
    if not _is_loopback(host) and not (user and password):
        raise InputError(
            f"--host {host} would open the Prefect server to other machines, and whoever reaches it can run "
            f"code here. Set {AUTH} to user:password, or leave --host out."
        )


def listen(host: str, port: int) -> socket.socket:
    host = "127.0.0.1" if host == "localhost" else host
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise PeakpoolError(
            f"The service cannot listen on {host}, port {port}: {str(error.strerror).partition(' (')[0]}. "
            "Choose another --port. If a Prefect server is there, set PREFECT_API_URL to use it."
        ) from None


def address_of(listener: socket.socket) -> str:
    """As this machine reaches it."""
    host, port = listener.getsockname()[:2]
    host = WILDCARDS.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"
