"""Child processes: the one way in which they start, talk to their parent, and end.

A child runs one function, which is given a `Parent`. Both sides send pickled messages, each after
its length, over a socket that is the child's stdin. A child never outlives its parent, and it
ignores the signals that a terminal or a service manager sends to every process, since the parent
decides what must still be done.
"""

import asyncio
import ctypes
import os
import pickle
import signal
import socket
import struct
import subprocess
import sys
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

_LENGTH = struct.Struct("<Q")
_BUFFER_BYTES = 1 << 22  # So that a busy parser has pages waiting while the parent does other work.
_PR_SET_PDEATHSIG = 1


class ChildProcess:
    """The parent's end. `function` is "module:name", and is called with the `arguments`.

    Linux shares the processor between sessions first, so a child with its `own_session` does not
    queue behind the parent's other work.
    """

    def __init__(
        self,
        function: str,
        *arguments: str,
        environment: Mapping[str, str] = {},
        pass_fds: Sequence[int] = (),
        own_session: bool = False,
    ) -> None:
        self._socket, childs_end = socket.socketpair()
        for end in (self._socket, childs_end):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        with childs_end:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(os.getpid()), function, *arguments],
                stdin=childs_end.fileno(),
                stdout=subprocess.DEVNULL,
                pass_fds=pass_fds,
                # The child finds its modules where we found ours, whatever the working folder.
                env={**environment, **os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                process_group=None if own_session else 0,
                start_new_session=own_session,
            )
        self._writer: asyncio.StreamWriter | None = None
        self._unsent: list[bytes] = []

    def send(self, message: object) -> None:
        """Queue a message without waiting. It is delivered while `messages` is being read."""
        if self._writer is None:
            self._unsent.append(_framed(message))
        elif not self._writer.is_closing():
            self._writer.write(_framed(message))

    async def messages(self) -> AsyncGenerator[Any]:
        """Yield the child's messages until it ends."""
        with suppress(asyncio.IncompleteReadError, OSError):
            reader, self._writer = await asyncio.open_unix_connection(
                sock=self._socket.dup(), limit=_BUFFER_BYTES
            )
            try:
                self._writer.write(b"".join(self._unsent))
                self._unsent.clear()
                while True:
                    [length] = _LENGTH.unpack(await reader.readexactly(_LENGTH.size))
                    yield pickle.loads(await reader.readexactly(length))
            finally:
                self._writer.transport.abort()

    def kill(self) -> int:
        """End the child, if it is still running, and return its exit status."""
        self.process.kill()
        self._socket.close()
        return self.process.wait()


class Parent:
    """The child's end. If the parent has gone, either method ends this process."""

    def __init__(self) -> None:
        self._socket = socket.socket(fileno=0)
        self._reader = self._socket.makefile("rb")

    def receive(self) -> Any:
        """Wait for the next message, and return it."""
        try:
            [length] = _LENGTH.unpack(self._reader.read(_LENGTH.size))
            return pickle.loads(self._reader.read(length))
        except (struct.error, EOFError, pickle.UnpicklingError, ConnectionError):
            os._exit(1)

    def send(self, message: object) -> None:
        try:
            self._socket.sendall(_framed(message))
        except ConnectionError:
            os._exit(1)


def _framed(message: object) -> bytes:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(data)) + data


def _run_as_child(parent_pid: str, function: str, *arguments: str) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTTOU):
        signal.signal(number, signal.SIG_IGN)
    if sys.platform == "linux":  # This also ends a child that is stopped, or busy inside C code.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() == int(parent_pid):  # The parent may have gone while we were starting.
        resolve_name(function)(Parent(), *arguments)
    os._exit(0)  # An orderly exit would unload numba, which keeps the parent waiting.


if __name__ == "__main__":
    _run_as_child(*sys.argv[1:])
