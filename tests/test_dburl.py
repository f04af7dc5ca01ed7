import subprocess
import sys

import pytest
from sqlalchemy import make_url

from rarewatch.dburl import data_address, normalise_url, url_problem
from rarewatch.redaction import redact


@pytest.mark.parametrize(
    ("typed", "normal"),
    [
        ("postgres://me@db/noc", "postgresql+psycopg://me@db/noc"),
        (" postgresql+asyncpg://db:5433/noc\n", "postgresql+psycopg://db:5433/noc"),
        ("postgresql:///noc?host=/run/postgresql", "postgresql+psycopg:///noc?host=/run/postgresql"),
        ("postgres://[::1]:5432/noc?user=me@site", "postgresql+psycopg://[::1]:5432/noc?user=me%40site"),
        ("mariadb://me@site@db/noc", "mysql+pymysql://me%40site@db/noc"),
        ("clickhouse://db:8123/noc", "clickhousedb://db:8123/noc"),
        ("clickhousedb://?interface=chdb", "clickhousedb://?interface=chdb"),
        ("spark://db:10000/default", "hive://db:10000/default"),
        ("trino://me@db/hive/noc", "trino://me@db/hive/noc"),
        ("sqlite:///a@b:c.db", "sqlite:///a@b:c.db"),
        ("mssql+pyodbc://db/noc", "mssql+pyodbc://db/noc"),
    ],
)
def test_spellings_are_normalised(typed, normal):
    assert url_problem(typed) is None
    assert normalise_url(typed) == normal


@pytest.mark.parametrize("password", ["a#b@c:/%", "@@x@@", "p@ss/wo?rd", "4711/q@z", "100%ff", "x+y z+"])
def test_an_unescaped_password_never_spills_into_the_host(password):
    url = make_url(normalise_url(f"postgres://me:{password}@db:5432/noc?sslmode=require"))
    assert (url.username, url.password, url.host, url.port) == ("me", password, "db", 5432)
    url = make_url(normalise_url(f"postgres://db:5432/noc?password={password}"))
    assert (url.query["password"], url.host, url.database) == (password, "db", "noc")
    assert redact(f"said {password} aloud") == "said *** aloud"


@pytest.mark.parametrize(
    ("url", "hint"),
    [
        ("", "not a database URL"),
        ("noc.db", "sqlite:///file.db"),
        ("host=db password=hunter2", "not a database URL"),
        ("jdbc:postgresql://db/noc?password=hunter2", "without `jdbc:`"),
        ("https://me:hunter2@db:8443", "clickhouse://"),
        ("sqlite://noc.db", "three slashes"),
        ("postgres://me:hunter2/noc", "cannot find the host and port"),
        ("postgres://me:hunter2@db:port/noc", "cannot find the host and port"),
        ("postgres://me:hunter2@db:99999/noc", "between 1 and 65535"),
    ],
)
def test_a_bad_url_gets_a_hint_that_does_not_quote_it(url, hint):
    assert hint in url_problem(url)
    assert "hunter2" not in url_problem(url)


def test_checking_urls_and_queries_loads_no_heavy_library():
    script = "import sys, rarewatch.sources.sql.query; print({'sqlalchemy', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_a_postgresql_url_without_a_database_names_that_of_its_user(tmp_path):
    alice, bob, named = (
        data_address(f"postgresql://{rest}", tmp_path) for rest in ("alice@db", "bob@db", "bob@db/alice")
    )
    assert alice == named != bob
