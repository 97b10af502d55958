"""A stateful stand-in for the UniBee server, including its faults. See docs/sandbox.md."""

from migrate.sandbox.entities import Charge, Email
from migrate.sandbox.faults import Faults
from migrate.sandbox.sandbox import Sandbox

__all__ = ["Charge", "Email", "Faults", "Sandbox"]
