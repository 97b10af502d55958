"""Tells whether a host is this machine, the only place where plain HTTP does not expose an API key."""

import ipaddress


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
