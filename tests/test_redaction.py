import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote, quote_plus

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rarewatch import redaction
from rarewatch.redaction import redact, remember_secret


@pytest.fixture(autouse=True)
def no_secrets_yet(monkeypatch):
    monkeypatch.setattr(redaction, "_secrets", frozenset())


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("postgresql://noc:a#b@c:/%@db/noc failed", "postgresql://noc:***@db/noc failed"),
        ("mailtos://noc@example.net:hunter2@mail", "mailtos://noc@example.net:***@mail"),
        ("mysql://noc:12/ab@db", "mysql://noc:***@db"),
        ("redis://:hunter2@db", "redis://:***@db"),
        ("mysql://db/noc?password=hunter2&ssl=1", "mysql://db/noc?password=***&ssl=1"),
        (
            "https://h/?a=1&API_KEY=k&sig=s&access_token=t",
            "https://h/?a=1&API_KEY=***&sig=***&access_token=***",
        ),
        ("Server=db;PWD=hunter2", "Server=db;PWD=***"),
        ("host=db password='two words' user=noc", "host=db password=*** user=noc"),
        ("{'Authorization': 'Bearer abc.def'}", "{'Authorization': 'Bearer ***'}"),
    ],
)
def test_secret_is_masked_by_where_it_stands(text, shown):
    assert redact(text) == shown
    assert redact(shown) == shown


@pytest.mark.parametrize(
    "text",
    [
        "",
        "http://am-1:9093/api/v2/alerts failed; write to noc@example.net",
        "http://127.0.0.1:9817/monitors/ber/series?user=noc%40example.net",
        "http://[::1]:9817/monitors/ber/series?user=noc@example.net",
        "postgresql://noc@db:5432/noc",
        "password authentication failed for user noc",
        "/series?bypass=yes&design=2",
    ],
)
def test_harmless_text_is_left_alone(text):
    assert redact(text) == text


@given(st.text(min_size=8).filter(lambda secret: secret == secret.strip()))
def test_remembered_secret_is_masked_in_every_spelling(secret):
    redaction._secrets = frozenset()
    remember_secret(secret)
    for form in (secret, quote(secret), quote_plus(secret), json.dumps(secret)[1:-1], repr(secret)[1:-1]):
        assert redact(form) == "***"


def test_short_password_is_masked_but_not_inside_words():
    remember_secret("noc")
    remember_secret(" ")
    assert redact("innocent noc.example.net 'noc' is...noc.") == "innocent noc.example.net '***' is...***."


def test_overlapping_secrets_leave_no_piece():
    remember_secret("first-shared")
    remember_secret("shared-second")
    assert redact("a first-shared-second b") == "a *** b"


def test_no_secret_is_forgotten_between_threads():
    secrets = [f"secret-{number:04}" for number in range(1000)]

    def remember_and_mask(secret):
        remember_secret(secret)
        return redact(secret)

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(remember_and_mask, secrets)) == {"***"}
    assert set(map(redact, secrets)) == {"***"}
