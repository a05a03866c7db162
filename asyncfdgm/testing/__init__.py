"""Tools for your own async tests of the protocol. `docs/testing.md` shows them in use."""

from asyncfdgm.emulation.invariants import InvariantError
from asyncfdgm.faults.rules import delay, drop
from asyncfdgm.message import Message
from asyncfdgm.network.traffic import Event
from asyncfdgm.protocol.messages import Accept, Commit, Decline, Propose, Request, Share, State
from asyncfdgm.testing.harness import Harness

__all__ = [
    "Accept",
    "Commit",
    "Decline",
    "Event",
    "Harness",
    "InvariantError",
    "Message",
    "Propose",
    "Request",
    "Share",
    "State",
    "delay",
    "drop",
]
