"""A bad network on loopback: a proxy that throttles, cuts, freezes or garbles its connections."""

import asyncio
import contextlib
import socket
from collections import Counter

CHUNK = 4096


class Proxy:
    """One host's line to the server. All its connections share the rate of each direction."""

    def __init__(self, server_url):
        self.rates = {}
        """Bytes per second, for "up" and "down"."""
        self.carried = Counter()
        self.cut_every = None
        """Cut all connections whenever the line has carried this many more bytes."""
        self.accepted = self.cuts = 0
        self._server_port = int(server_url.rpartition(":")[2])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self.url = f"nats://127.0.0.1:{self._listener.getsockname()[1]}"
        self._free_at = Counter()
        self._since_cut = 0
        self._connections, self._frozen, self._garbled = set(), set(), set()

    def cut(self):
        self.cuts, self._since_cut = self.cuts + 1, 0
        for connection in self._connections:
            connection.cancel()

    def freeze(self, directions=("up", "down")):
        """Today's connections carry nothing more and never close, as when a router forgets them."""
        self._frozen |= {(each, way) for each in self._connections for way in directions}

    def garble(self):
        """Flip a bit in what each connection next carries down."""
        self._garbled |= {(each, "down") for each in self._connections}

    async def serve(self):
        try:
            while True:
                client, _ = await asyncio.get_running_loop().sock_accept(self._listener)
                connection = asyncio.create_task(self._join(client))
                self.accepted += 1
                self._connections.add(connection)
                connection.add_done_callback(self._connections.discard)
        finally:
            self.cut()
            await asyncio.gather(*self._connections, return_exceptions=True)
            self._listener.close()

    async def _join(self, client):
        me = asyncio.current_task()
        with client, socket.socket() as server, contextlib.suppress(OSError, ExceptionGroup):
            # A small window lets the server feel a slow receiver, as it would on a real line.
            server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * CHUNK)
            server.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1400)
            server.connect(("127.0.0.1", self._server_port))
            for end in (client, server):
                end.setblocking(False)
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            async with asyncio.TaskGroup() as pumps:
                pumps.create_task(self._pump(client, server, (me, "up")))
                pumps.create_task(self._pump(server, client, (me, "down")))

    async def _pump(self, source, sink, stream):
        loop, way = asyncio.get_running_loop(), stream[1]
        while True:
            data = await loop.sock_recv(source, int(self.rates.get(way, 0)) // 100 or CHUNK)
            if stream in self._frozen:
                await asyncio.Event().wait()
            if not data:
                raise ConnectionResetError
            if rate := self.rates.get(way):
                # A little credit, or the loop's late wake-ups would lower the rate.
                self._free_at[way] = max(self._free_at[way], loop.time() - 0.01) + len(data) / rate
                await asyncio.sleep(self._free_at[way] - loop.time())
            if stream in self._garbled:
                self._garbled.remove(stream)
                data = data[:-1] + bytes([data[-1] ^ 1])
            await loop.sock_sendall(sink, data)
            self.carried[way] += len(data)
            self._since_cut += len(data)
            if self.cut_every and self._since_cut > self.cut_every:
                self.cut()
