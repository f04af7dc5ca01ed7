"""Logging in with a SELECT-only account whose password is awkward, wrong or rotated."""

import traceback
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from rarewatch.sources.errors import SourceError
from tests.servers.process import wait_until
from tests.sources.sql.test_query_run import RUNAWAY, running


class Account:
    """A database account that a test logs in with."""

    def __init__(self, database):
        self.database = database
        self.name = f"reader_{database.database}"
        database.execute("CREATE TABLE links (a INT)")
        database.execute(f"CREATE USER {self.name}")
        database.execute(f"GRANT SELECT ON links TO {self.name}")

    def set_password(self, password):
        how = "PASSWORD" if self.database.name == "postgresql" else "IDENTIFIED BY"
        self.database.execute(f"ALTER USER {self.name} {how} '{password}'")

    def url(self, login="", query=""):
        scheme, location = self.database.name, self.database.url.partition("@")[2]
        return f"{scheme}://{self.name}{login}@{location}{query}"

    def disconnect(self):
        if self.database.name == "postgresql":
            sessions = f"pg_stat_activity WHERE usename = '{self.name}'"
            self.database.execute(f"SELECT pg_terminate_backend(pid, 10000) FROM {sessions}")
        else:
            self.database.execute(f"KILL USER {self.name}")


@pytest.fixture(params=["postgres", "mariadb"])
def account(request):
    return Account(request.getfixturevalue(request.param))


def every_way(account, password, file):
    file.write_text(f"\ufeff{password}\r\n", encoding="utf-8")
    return [
        (account.url(), {"password": password}),
        (account.url(), {"password_file": file}),
        (account.url(f":{password}"), {}),
        (account.url(f":{quote(password, safe='')}"), {}),
        (account.url(query=f"?password={password}"), {}),
        (account.url(":overridden", "?password=overridden"), {"password": password}),
    ]


@pytest.mark.parametrize("password", ["a#b@c:/%", 'pä ss+"€?x'])
def test_an_awkward_password_connects_and_is_in_no_error(account, connect, password, tmp_path):
    ways = every_way(account, password, tmp_path / "secret")
    account.set_password(password)
    for url, settings in ways:
        assert connect(url, **settings).fetch("SELECT COUNT(*) FROM links")[1] == [(0,)]

    account.set_password("another")
    for url, settings in ways:
        with pytest.raises(SourceError, match=r"authentication failed|Access denied") as failure:
            connect(url, **settings).fetch("SELECT 1")
        told = "".join(traceback.format_exception(failure.value))
        assert password not in told
        assert quote(password, safe="") not in told


def test_a_password_that_the_server_echoes_is_masked(postgres, connect):
    with pytest.raises(SourceError, match=r'integer: "\*\*\*"'):
        connect(postgres.url, password="echo-echo-echo").fetch("SELECT 'echo-echo-echo'::int")


def test_a_rotated_password_file_is_picked_up(account, connect, tmp_path):
    file = tmp_path / "secret"
    source = connect(account.url(), password_file=file)
    with pytest.raises(SourceError, match=f"cannot read `password_file` {file}: No such file"):
        source.fetch("SELECT 1")
    for password in ("first-secret", "second-secret"):
        account.set_password(password)
        file.write_text(f"{password}\n")
        account.disconnect()
        assert source.fetch("SELECT 1")[1] == [(1,)]


def test_a_select_only_account_can_cancel_its_own_query(account, connect):
    account.set_password("first-secret")
    source = connect(account.url(), timeout=200, password="first-secret")
    with ThreadPoolExecutor() as threads:
        threads.submit(source.fetch, RUNAWAY[account.database.name])
        wait_until(lambda: running(account.database, "(200)"))
        source.close()
    wait_until(lambda: not running(account.database, "(200)"), 3, "the cancel")
