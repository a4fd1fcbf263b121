"""A TCP server on loopback that runs a function for its first client."""

import socket
import threading
from contextlib import contextmanager, suppress


@contextmanager
def scripted(script):
    """Yields its port. The connection closes when `script(connection)` returns."""

    def serve():
        with suppress(OSError), listener.accept()[0] as connection:
            script(connection)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]
