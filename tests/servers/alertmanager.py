"""A real Alertmanager that forwards to a recording webhook."""

import json
from pathlib import Path

import httpx
import pytest

from tests.servers.process import Process, find_program, free_port
from tests.servers.receivers import Webhook


class Alertmanager:
    """Each alert is a group of its own, and is forwarded within a second.

    For a cluster, give the first member `peers=[]`, and the others `peers=[first]` and its `webhook`.
    `stop` and `start` restart it on the same port; `close` also ends a webhook of its own.
    """

    def __init__(self, folder, webhook=None, peers=None, group_by=("...",)):
        program = find_program("prometheus-alertmanager", "alertmanager", package="prometheus-alertmanager")
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self._owns_webhook = webhook is None
        self.webhook = webhook or Webhook().start()
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.cluster_address = "" if peers is None else f"127.0.0.1:{free_port()}"
        route = {"receiver": "record", "group_by": group_by, "group_wait": "100ms", "group_interval": "500ms"}
        receiver = {"name": "record", "webhook_configs": [{"url": self.webhook.url, "send_resolved": True}]}
        (folder / "alertmanager.yml").write_text(json.dumps({"route": route, "receivers": [receiver]}))
        command = [
            program,
            f"--config.file={folder / 'alertmanager.yml'}",
            f"--storage.path={folder / 'data'}",
            f"--web.listen-address=127.0.0.1:{self.port}",
            f"--cluster.listen-address={self.cluster_address}",
        ]
        if peers is not None:
            command += [
                f"--cluster.advertise-address={self.cluster_address}",
                "--cluster.gossip-interval=50ms",
                "--cluster.peer-timeout=3s",
                *(f"--cluster.peer={peer.cluster_address}" for peer in peers),
            ]
        self.process = Process(command, folder / "alertmanager.log")
        self._client = httpx.Client(base_url=self.url, trust_env=False, timeout=60)

    def start(self):
        self.process.start(self._is_ready)
        return self

    def stop(self, how=None):
        if self.process.child:
            self.process.stop(how)

    def close(self):
        self.stop()
        self._client.close()
        if self._owns_webhook:
            self.webhook.stop()

    def alerts(self, **labels):
        """Those that it holds as firing."""
        alerts = self._client.get("/api/v2/alerts").raise_for_status().json()
        return [alert for alert in alerts if labels.items() <= alert["labels"].items()]

    def notifications(self, status=None, **labels):
        """The alerts that it has forwarded, in order."""
        return self.webhook.alerts(status, **labels)

    def members(self):
        return len(self._client.get("/api/v2/status").json()["cluster"].get("peers", []))

    def _is_ready(self):
        try:
            return self._client.get("/api/v2/status").json()["cluster"]["status"] != "settling"
        except (httpx.TransportError, ValueError):
            return False


@pytest.fixture
def alertmanager(tmp_path):
    server = Alertmanager(tmp_path / "alertmanager")
    try:
        yield server.start()
    finally:
        server.close()
