import traceback

import pytest

from rarewatch.config.load import ConfigError
from rarewatch.redaction import redact
from tests.config.samples import config, receiver

SECRET = "hunter2hunter2"


@pytest.mark.parametrize(
    ("text", "secret"),
    [
        (config(db=f"url: mysql://u@h/d, password: {SECRET}"), SECRET),
        (config(db="url: 'mysql://u:a%23b@c-secret@h/d'"), "a#b@c-secret"),
        (config(db=f"url: 'postgresql://h/d?password={SECRET}'"), SECRET),
        (config(f"state: postgresql://u:{SECRET}@h/d"), SECRET),
        (receiver(f"alertmanager: 'http://u:{SECRET}@h'"), SECRET),
        (receiver(f"webhook: https://h/{SECRET}"), f"https://h/{SECRET}"),
        (receiver(f"apprise: [a://b, slack://{SECRET}]"), f"slack://{SECRET}"),
        (receiver(f"webhook: http://h, headers: {{X-Key: {SECRET}}}"), SECRET),
        (receiver(f"webhook: http://h, headers: {{Authorization: Bearer {SECRET}}}"), SECRET),
        (receiver(f"webhook: http://h, basic_auth: {{username: u, password: {SECRET}}}"), SECRET),
    ],
)
def test_a_loaded_secret_is_masked_from_then_on(load, text, secret):
    assert redact(secret) == secret
    assert secret not in repr(load(text))
    assert redact(f"failed: {secret}") == "failed: ***"


def test_a_one_digit_header_does_not_garble_messages(load):
    load(receiver("webhook: http://h, headers: {X-Scope-OrgID: 1}"))
    assert redact("1 failure") == "1 failure"


@pytest.mark.parametrize(
    "source",
    [
        *(f"password: {start}{SECRET}" for start in ("*", "!", "&", "@", "%", '"', "[", "{", "a: ", '"\\q')),
        f"password:{SECRET}",
        f"password {SECRET}",
        f"pasword: {SECRET}",
        f"password: [{SECRET}]",
        f"password: {{{SECRET}}}",
        f"password: a\n    password: {SECRET}",
        f"password: ${{{SECRET}",
        f"password: \x01{SECRET}",
        f"timeout: 1s\n      {SECRET}",
        "timeout: ${RW_SECRET}",
        f"u:{SECRET}@h: x",
    ],
)
def test_no_error_quotes_a_mistyped_password(load, monkeypatch, source):
    monkeypatch.setenv("RW_SECRET", SECRET)
    with pytest.raises(ConfigError) as error:
        load(config().replace("{url: sqlite:///d.db}", f"\n    url: mysql://h\n    {source}"))
    assert SECRET not in "".join(traceback.format_exception(error.value))


@pytest.mark.parametrize(
    "text",
    [
        config(db=f"url: mysql://h, password:{SECRET}"),
        config(db=f"url: mysql://h, password: a,{SECRET}"),
        config(db=f"url: u:{SECRET}@h"),
        config(f"state: u:{SECRET}@h/d"),
        config(f"state: postgresql://u:{SECRET}"),
        receiver(f"webhook: h/{SECRET}"),
        receiver(f"webhook: http://u:{SECRET}"),
        receiver(f"apprise: {SECRET}"),
        receiver(f"webhook: http://h, headers: {{X-Key: a,{SECRET}}}"),
        receiver(f"webhook: http://h, bearer_token_file: {SECRET}"),
        config(f"notify:\n- https://h/{SECRET}"),
    ],
)
def test_no_error_quotes_a_url_or_a_part_of_a_secret(mistakes, text):
    assert SECRET not in "".join(mistakes(text))
