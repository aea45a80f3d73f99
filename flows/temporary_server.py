"""Prefect's temporary server, as a process that lives only as long as its standard input is open.

So it ends with the command that started it, however that ends. Its one line of output is its address.
"""

import os
import socket
import sys
import threading
import time

import uvicorn

from tasks.garbage import collect_rarely

STOPPING_SECONDS = 10


def serve() -> None:
    collect_rarely()
    from prefect.server.api.server import create_app

    listener = socket.create_server(("127.0.0.1", 0))
    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=True, final=True), log_level="error"))

    def announce() -> None:
        while not server.started:
            time.sleep(0.05)
        print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", flush=True)

    def stop_with_the_command() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True
        time.sleep(STOPPING_SECONDS)
        os._exit(1)

    for job in (announce, stop_with_the_command):
        threading.Thread(target=job, daemon=True).start()
    server.run(sockets=[listener])


if __name__ == "__main__":
    serve()
