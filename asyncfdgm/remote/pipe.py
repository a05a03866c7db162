"""Tuples between a process and its line. Nothing from the network is unpickled here."""

import asyncio
import pickle
import socket
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Pipe:
    """One of a pair of sockets. Iterating over it ends when the other hangs up."""

    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    @classmethod
    async def open(cls, end: socket.socket) -> Self:
        return cls(*await asyncio.open_connection(sock=end))

    def put(self, *values: object) -> None:
        if not self.writer.is_closing():
            data = pickle.dumps(values)
            self.writer.write(len(data).to_bytes(8) + data)

    def close(self) -> None:
        self.writer.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Any:
        try:
            size = int.from_bytes(await self.reader.readexactly(8))
            return pickle.loads(await self.reader.readexactly(size))
        except (EOFError, OSError):
            raise StopAsyncIteration from None
