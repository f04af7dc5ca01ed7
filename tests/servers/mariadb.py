"""A MariaDB server. `root` logs in without a password."""

import subprocess

import pymysql
import pytest

from tests.servers.databases import ScratchDatabase, Server, fresh_name, server_account, server_folder
from tests.servers.process import Process, find_program, free_port

SETTINGS = [
    "--innodb-buffer-pool-size=32M",
    "--innodb-log-file-size=8M",
    "--innodb-flush-log-at-trx-commit=2",
    "--innodb-doublewrite=0",
    "--innodb-use-native-aio=0",
    "--debug-no-sync",
    "--skip-name-resolve",
    "--character-set-server=utf8mb4",
]


class MariadbServer(Server):
    def __init__(self, *options):
        install = find_program("mariadb-install-db", package="mariadb-server")
        mariadbd = find_program("mariadbd", package="mariadb-server")
        self.port = free_port()
        self.folder = server_folder("mariadb")
        account = {"cwd": self.folder, **server_account()}
        common = ["--no-defaults", f"--datadir={self.folder / 'data'}", f"--tmpdir={self.folder}", *SETTINGS]
        subprocess.run(
            [install, *common, "--auth-root-authentication-method=normal", "--skip-test-db"],
            check=True,
            capture_output=True,
            **account,
        )
        address = ["--bind-address=127.0.0.1", f"--port={self.port}", f"--socket={self.folder / 'socket'}"]
        self.process = Process([mariadbd, *common, *address, *options], self.folder / "log", **account)
        self.admin = self.database("mysql")

    def is_ready(self):
        try:
            pymysql.connect(host="127.0.0.1", port=self.port, user="root", read_timeout=5).close()
        except pymysql.OperationalError:
            return False
        return True

    def database(self, name):
        return ScratchDatabase("mariadb", f"mariadb://root@127.0.0.1:{self.port}/{name}", "pymysql", self)

    def load_zone(self, name):
        """Put one zone in the server's zone tables, which are empty at first."""
        program = find_program("mariadb-tzinfo-to-sql", package="mariadb-server")
        client = find_program("mariadb", package="mariadb-client")
        sql = subprocess.check_output([program, f"/usr/share/zoneinfo/{name}", name])
        subprocess.run(
            [client, "--no-defaults", "-h127.0.0.1", f"-P{self.port}", "-uroot", "mysql"],
            input=sql,
            check=True,
        )

    def create_database(self):
        name = fresh_name()
        self.admin.execute(f"CREATE DATABASE {name}")
        return self.database(name)


@pytest.fixture(scope="session")
def mariadb_server():
    with MariadbServer() as server:
        yield server


@pytest.fixture
def mariadb(mariadb_server):
    return mariadb_server.start().create_database()
