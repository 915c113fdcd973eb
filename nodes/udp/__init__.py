"""The `udp` source: datagrams from one board on a network."""

import asyncio
import math
import socket
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import suppress
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import Field

from nodes.settings import REPEAT_SECONDS, check_commands, command_bytes
from nodes.udp.datagrams import COUNTS_OVERFLOWS, Datagram, listen, receive
from stream import Bytes, Node, Source
from stream.chunk import Scalar
from stream.network.endpoint import LOOPBACK, is_loopback
from stream.trouble import Trouble

HANDOVER_SECONDS = 0.5  # of silence from the sender, after which another may take its place
TURN_DATAGRAMS = 256  # read at a time, so that a flood of ignored ones cannot hold up the loop


class Udp(Source):
    """Listens for a board's UDP datagrams, and passes each on by itself."""

    status_counters = ("datagrams", "bytes", "overflows", "ignored")

    port: Annotated[int, Field(ge=1, le=65_535)]
    """The port on this computer to which the board sends."""
    host: str = LOOPBACK
    """This computer's address on the board's network, or "0.0.0.0" for all. Anyone there can then send."""
    board: str | None = None
    """As "HOST:PORT": where the commands go. Datagrams from any other host are then ignored."""
    start_command: str = ""
    r"""Sent at the start, and while the board is silent. It may have the escapes \r, \n, \t, \\ and \xHH."""
    stop_command: str = ""
    """Sent at a stop."""

    @property
    def live(self) -> bool:
        return True

    def check(self, upstream: Sequence[Node]) -> None:
        check_commands(start_command=self.start_command, stop_command=self.stop_command)
        if not self.host:
            raise ValueError('"host" is empty: give an address of this computer, or "0.0.0.0" for all')
        if self.board is None:
            if self.start_command or self.stop_command:
                raise ValueError('a command needs the address to send it to: set board = "HOST:PORT"')
        elif not is_loopback(host_and_port(self.board)[0]) and is_loopback(self.host):
            raise ValueError(
                f"the board at {self.board} cannot reach {self.host}: "
                "set \"host\" to this computer's address on the board's network"
            )

    def setup(self) -> None:
        self._sender: tuple[Any, ...] | None = None
        self._position = self._datagrams = self._bytes = self._overflows = self._ignored = 0
        self._came, self._is_started = -math.inf, False
        self._rivalry, self._rivals, self._rival = Trouble(), 0, ""
        self._link = listen(self.host, self.port)
        try:
            self._board = self.board_address(self._link) if self.board else None
        except BaseException:
            self._link.close()
            raise

    async def produce(self) -> AsyncIterator[Bytes]:
        loop, readable = asyncio.get_running_loop(), asyncio.Event()
        self.log.info("listening on UDP port %d of %s", self.port, self.host)
        self._is_started = True
        if self.start_command:
            self.spawn(self._keep_started())
        loop.add_reader(self._link, readable.set)
        try:
            while await readable.wait():
                for message in self._read():
                    yield message
                readable.clear()
        finally:
            loop.remove_reader(self._link)

    def flush(self) -> Iterator[Bytes]:
        return self._read()

    def teardown(self) -> None:
        if self._is_started:
            self._send(self.stop_command)
        self._link.close()

    def status(self) -> dict[str, Scalar]:
        status: dict[str, Scalar] = {"datagrams": self._datagrams, "bytes": self._bytes}
        if COUNTS_OVERFLOWS:
            status["overflows"] = self._overflows
        return status | {"ignored": self._ignored} | ({"sender": _name(self._sender)} if self._sender else {})

    def problems(self) -> list[str]:
        return [self._rival] if self._rivalry.lasts else []

    def _read(self) -> Iterator[Bytes]:
        for _ in range(TURN_DATAGRAMS):
            try:
                datagram = receive(self._link)
            except BlockingIOError:
                return
            except ConnectionResetError:  # how Windows reports that a command found nobody listening
                continue
            if datagram.overflows != self._overflows:
                self._overflows = datagram.overflows
                self._position += 1  # so that the decoder does not join bytes across the loss
                self.log.warning("the system had no room for %d datagrams so far", self._overflows)
            if not datagram.data or (datagram.sender != self._sender and not self._follow(datagram)):
                self._ignored += 1
                continue
            message = Bytes(datagram.data, self._position, datagram.came, datagram.came)
            self._position, self._came = message.end, datagram.came
            self._datagrams, self._bytes = self._datagrams + 1, self._bytes + len(message)
            yield message

    def _follow(self, datagram: Datagram) -> bool:
        """Changes to this datagram's sender, if that may be the board. Returns whether it has."""
        name = _name(datagram.sender)
        if self._board and datagram.sender[0] != self._board[0]:
            self._note_rival(f'datagrams from {name} are ignored, since "board" is {self.board}')
            return False
        if self._sender is None:
            self.log.info("receiving from %s", name)
        elif abs(datagram.came - self._came) < HANDOVER_SECONDS:
            self._note_rival(f"datagrams from {name} are ignored, since {_name(self._sender)} is sending")
            return False
        else:
            self._note_rival(f"{name} has taken the place of {_name(self._sender)}, which fell silent")
            self._position += 1  # so that the decoder does not join two senders' bytes
        self._sender = datagram.sender
        return True

    def _note_rival(self, news: str) -> None:
        self._rival, self._rivals = f'{news}: give each board a "port" of its own', self._rivals + 1
        self._rivalry.watch(self._rivals)
        self.log.warning("%s", news)

    async def _keep_started(self) -> None:
        """A command can be lost, and a board that restarts needs it again."""
        self._send(self.start_command)
        while True:
            heard = self._datagrams
            await asyncio.sleep(REPEAT_SECONDS)
            if self._datagrams == heard:
                self._send(self.start_command)

    def _send(self, command: str) -> None:
        """From the port that listens, since many boards answer to wherever a command came from."""
        if command and self._board:
            try:
                self._link.sendto(command_bytes(command), self._board)
            except OSError as error:
                self.log.warning('cannot send "%s" to %s: %s', command, self.board, error.strerror)

    def board_address(self, link: socket.socket) -> tuple[Any, ...]:
        board = self.board or ""
        try:
            found = socket.getaddrinfo(*host_and_port(board), link.family, socket.SOCK_DGRAM)
        except OSError as error:
            raise OSError(
                f"cannot find the board {board}: {error.strerror}; "
                'give its address, of the same IP version as "host"'
            ) from None
        return found[0][4]


def host_and_port(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        url = urlsplit(f"//{address}")
        if url.hostname and url.port and url.netloc == address:
            return url.hostname, url.port
    raise ValueError(f'cannot use the address "{address}": write "HOST:PORT", such as "192.168.1.50:5000"')


def _name(address: tuple[Any, ...]) -> str:
    host, port = address[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
