"""A real webhook on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        kind = self.path.split("/")[1]
        status = self.server.answers[kind].pop(0) if self.server.answers[kind] else 200
        if kind == "plans":
            self.server.plans.append((dict(self.headers), body))
        elif status == 200:
            self.server.alerts.append(body)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    """It gives `answers` first, and then 200. It keeps every plan, and the alerts that it took."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answers, self.plans, self.alerts = {"plans": [], "alerts": []}, [], []
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def titles(self):
        return [alert["subject"].partition(": ")[2] for alert in self.alerts]
