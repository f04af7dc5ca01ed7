"""PgBouncer in transaction mode."""

import pytest

from tests.servers.databases import ScratchDatabase, Server, server_account, server_folder
from tests.servers.process import Process, find_program, free_port, is_listening

SETTINGS = """\
[databases]
* = host=127.0.0.1 port={upstream} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = {pool_size}
"""


class PgBouncer(Server):
    def __init__(self, upstream, pool_size=1):
        program = find_program("pgbouncer", package="pgbouncer")
        self.port = free_port()
        self.folder = server_folder("pgbouncer")
        settings = self.folder / "pgbouncer.ini"
        settings.write_text(SETTINGS.format(upstream=upstream, port=self.port, pool_size=pool_size))
        settings.chmod(0o644)
        self.process = Process([program, settings], self.folder / "log", cwd=self.folder, **server_account())

    def is_ready(self):
        return is_listening(self.port)


@pytest.fixture
def pgbouncer(postgres):
    """The `postgres` fixture's database, with all clients sharing one server connection."""
    with PgBouncer(postgres.server.port) as server:
        yield ScratchDatabase("postgresql", postgres.url_at(server.port), "psycopg", server)
