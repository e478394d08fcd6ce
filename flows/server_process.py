"""Prefect's server as a child process, which ends when its parent does, however that ends.

The parent holds the other end of standard input. It is told the port on standard output once the
server answers.
"""

import os
import socket
import sys
import threading
import time
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from runoff.warehouse import disk
from runoff.warehouse.collection import collect_seldom

HOST = "127.0.0.1"
PORT_TAKEN = 4
GRACE_SECONDS = 5


def main(port: int, scratch: Path | None) -> None:
    """Serve on `port`, or any free one if it is 0. `scratch` is removed at the end."""
    collect_seldom()
    import uvicorn

    # Windows stalls the loading of libraries while a thread reads standard input itself.
    from_parent, to_parent = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    try:
        listener = listen(port)
    except OSError:
        sys.exit(PORT_TAKEN)

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                threading.Thread(target=announce, daemon=True).start()

    def announce() -> None:
        """The first request builds the routes, which is done while the parent is still busy."""
        port = listener.getsockname()[1]
        with suppress(OSError, HTTPException), closing(HTTPConnection(HOST, port)) as connection:
            connection.request("GET", "/api/admin/version")
            connection.getresponse().read()
        with suppress(OSError):  # The parent has ended.
            os.write(to_parent, b"%d\n" % port)

    app = "prefect.server.api.server:create_app"
    server = Server(uvicorn.Config(app, factory=True, lifespan="on", log_level="error"))

    def end_with_parent() -> None:
        os.read(from_parent, 1)
        if scratch:
            disk.remove(scratch)
        else:
            server.should_exit = True
            time.sleep(GRACE_SECONDS)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    server.run([listener])


def listen(port: int) -> socket.socket:
    """A socket on the loopback address. Port 0 is any free one."""
    # Unless the protocol is named, asyncio leaves Nagle's delay on every answer.
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    if os.name != "nt":  # On Windows this would share a port that is in use.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((HOST, port))
        listener.listen()
    except OSError:
        listener.close()
        raise
    return listener


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else None)
