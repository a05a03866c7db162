"""Messages, the flow ledger, retransmission and the node coroutine."""
