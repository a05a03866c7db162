"""Ready-made rules for `Faults(rules=...)`."""

from typing import TypedDict, Unpack

from asyncfdgm.checks import check_count, check_number
from asyncfdgm.network.faults import Rule, Verdict
from asyncfdgm.network.graphs import link
from asyncfdgm.network.port import Message


class Match(TypedDict, total=False):
    link: tuple[object, object]
    sender: object
    receiver: object
    round: int
    nth: int


def drop(kind: type[Message] = Message, **match: Unpack[Match]) -> Rule:
    """Lose the messages of this kind that match `link`, `sender`, `receiver` and `round`.

    With `nth`, lose only that one of them, counting from 1, resends included. Such a rule counts
    as it goes, so make a new one for each run.
    """
    return _rule("drop", kind, match)


def delay(seconds: float, kind: type[Message] = Message, **match: Unpack[Match]) -> Rule:
    """Hold back the messages that match, as in `drop`."""
    check_number("seconds", seconds, least=0)
    return _rule(seconds, kind, match)


def _rule(verdict: Verdict, kind: type[Message], match: Match) -> Rule:
    if unknown := match.keys() - Match.__annotations__.keys():
        raise TypeError(f"A rule cannot match on {unknown}. Use {list(Match.__annotations__)}.")
    check_count("nth", match.get("nth", 1), least=1)
    seen = 0

    def rule(message: Message) -> Verdict:
        nonlocal seen
        ends = (message.sender, message.receiver)
        if (
            isinstance(message, kind)
            and link(*match.get("link", ends)) == link(*ends)
            and str(match.get("sender", message.sender)) == message.sender
            and str(match.get("receiver", message.receiver)) == message.receiver
            and match.get("round", message.round) == message.round
        ):
            seen += 1
            return verdict if match.get("nth", seen) == seen else None
        return None

    return rule
