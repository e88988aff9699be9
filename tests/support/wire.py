"""Servers below the level of HTTP: one that sends any bytes, and a forward proxy."""

import select
import socket
import socketserver
import sys
import threading
from contextlib import contextmanager
from urllib.parse import urlsplit


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


@contextmanager
def raw_server(answer):
    """Yield the origin of a server that calls answer(head of the request, socket) once each."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            head = b""
            while not head.endswith(b"\r\n\r\n") and (byte := self.request.recv(1)):
                head += byte
            answer(head, self.request)

    with _Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


@contextmanager
def proxy(authorization=None):
    """Yield a proxy's origin and the heads that it got. Every host name leads to loopback."""
    heads = []

    def forward(head, client):
        heads.append(head.decode())
        if authorization and f"Proxy-Authorization: {authorization}\r\n" not in heads[-1]:
            client.sendall(b"HTTP/1.1 407 -\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
            return
        first, *fields = heads[-1].split("\r\n")
        method, target, _ = first.split()
        parts = urlsplit(f"//{target}" if method == "CONNECT" else target)
        with socket.create_connection(("127.0.0.1", parts.port)) as server:
            if method == "CONNECT":
                client.sendall(b"HTTP/1.1 200 -\r\n\r\n")
            else:
                kept = [field for field in fields if not field.startswith("Proxy-")]
                lines = [f"{method} {parts.path} HTTP/1.1", "Connection: close", *kept]
                server.sendall("\r\n".join(lines).encode())
            while data := (ready := select.select([client, server], [], [])[0][0]).recv(65536):
                (server if ready is client else client).sendall(data)

    with raw_server(forward) as origin:
        yield origin, heads
