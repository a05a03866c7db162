"""Tools for your own async tests of the protocol. `docs/testing.md` shows them in use."""

from asyncfdgm.engine.invariants import InvariantError
from asyncfdgm.network.faults.rules import delay, drop, duplicate
from asyncfdgm.network.message import Message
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
    "duplicate",
]
