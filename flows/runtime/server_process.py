"""A Prefect server as a child process: the service's, with the UI, or a temporary one for one command."""

import os
import socket
import threading
import time

from flows.runtime.child_process import connect_to_parent, on_input_closed


def serve() -> None:
    """Serve on the parent's socket descriptor, or with None as a temporary server, and report the port."""
    descriptor, report_ready = connect_to_parent()
    # By default any web page that the operator opens could call the API.
    os.environ.setdefault("PREFECT_SERVER_CORS_ALLOWED_ORIGINS", "http://127.0.0.1")
    import uvicorn
    from prefect.server.api.server import create_app

    is_temporary = descriptor is None
    listener = socket.create_server(("127.0.0.1", 0)) if is_temporary else socket.socket(fileno=descriptor)
    app = create_app(ephemeral=is_temporary, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=5))

    def announce() -> None:
        while not server.started:
            time.sleep(0.05)
        report_ready(str(listener.getsockname()[1]))

    threading.Thread(target=announce, daemon=True).start()
    on_input_closed(lambda: setattr(server, "should_exit", True))
    server.run(sockets=[listener])


if __name__ == "__main__":
    serve()
