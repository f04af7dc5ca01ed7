"""A PostgreSQL server. `postgres` logs in without a password; every other role needs its own."""

import signal
import subprocess

import psycopg
import pytest

from tests.servers.databases import ScratchDatabase, Server, fresh_name, server_account, server_folder
from tests.servers.process import Process, find_program, free_port

ACCESS = "host all,replication postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
SETTINGS = {
    "listen_addresses": "127.0.0.1",
    "unix_socket_directories": "",
    "fsync": "off",
    "full_page_writes": "off",
    "jit": "off",
    "shared_buffers": "64MB",
}


class PostgresServer(Server):
    def __init__(self, primary_port=None, **settings):
        """With `primary_port`, it is a streaming standby of the server there."""
        postgres = find_program("postgres", package="postgresql")
        self.port = free_port()
        self.folder = server_folder("postgres")
        data = self.folder / "data"
        account = {"cwd": self.folder, **server_account()}
        if primary_port:
            program = "pg_basebackup"
            arguments = ["-h", "127.0.0.1", "-p", str(primary_port), "--write-recovery-conf", "-c", "fast"]
        else:
            program, arguments = "initdb", ["-A", "trust", "-E", "UTF8", "--no-locale"]
        subprocess.run(
            [
                find_program(program, package="postgresql"),
                "-D",
                data,
                "-U",
                "postgres",
                "--no-sync",
                *arguments,
            ],
            check=True,
            stdout=subprocess.DEVNULL,
            **account,
        )
        (data / "pg_hba.conf").write_text(ACCESS)
        options = [f"--{name}={value}" for name, value in (SETTINGS | settings).items()]
        self.process = Process(
            [postgres, "-D", data, "-p", self.port, *options], self.folder / "log", signal.SIGINT, **account
        )
        self.admin = self.database("postgres")

    def is_ready(self):
        try:
            psycopg.connect(self.admin.url, connect_timeout=5).close()
        except psycopg.OperationalError:
            return False
        return True

    def database(self, name):
        url = f"postgresql://postgres@127.0.0.1:{self.port}/{name}"
        return ScratchDatabase("postgresql", url, "psycopg", self)

    def create_database(self, options=""):
        name = fresh_name()
        self.admin.execute(f"CREATE DATABASE {name} {options}")
        return self.database(name)


@pytest.fixture(scope="session")
def postgres_server():
    with PostgresServer() as server:
        yield server


@pytest.fixture
def postgres(postgres_server):
    database = postgres_server.start().create_database()
    yield database
    postgres_server.start().admin.execute(f"DROP DATABASE {database.database} WITH (FORCE)")
