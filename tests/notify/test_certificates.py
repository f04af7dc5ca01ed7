"""A private authority that curl accepts works for every kind of connection, on every Python."""

import ssl
import subprocess
from functools import partial

import pytest
import requests
import trustme
import urllib3
from apprise.plugins.email import smtp

from rarewatch.notify.senders.base import SendError
from tests.notify.alerts import hook, service
from tests.notify.test_proxies import send
from tests.servers.process import find_program
from tests.servers.receivers import Mailbox, Webhook


@pytest.fixture(autouse=True)
def defaults_of_python_3_13(monkeypatch):
    def strictly(make, *arguments, **options):
        context = make(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    for owner, name in ((ssl, "create_default_context"), (urllib3.connection, "create_urllib3_context")):
        monkeypatch.setattr(owner, name, partial(strictly, getattr(owner, name)))


@pytest.fixture(scope="module")
def plain_ca(tmp_path_factory):
    """A server's TLS context, and its authority as `openssl req -x509` makes it: without key usage.

    The authority's folder can be trusted too.
    """
    folder = tmp_path_factory.mktemp("ca")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    (folder / "names").write_text("subjectAltName=IP:127.0.0.1")
    for command in (
        f"req -x509 {key} -subj /CN=authority -keyout ca.key -out ca.pem",
        f"req {key} -subj /CN=server -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.pem -CAkey ca.key -set_serial 1 -extfile names -out server.pem",
        "rehash .",
    ):
        subprocess.run([find_program("openssl", package="openssl"), *command.split()], cwd=folder, check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "server.pem", folder / "server.key")
    return context, folder / "ca.pem"


@pytest.fixture(params=["webhook", "jsons", "mailtos"])
def serve(request):
    """Start a server with a TLS context. Return what makes its receiver, and the list of what it got."""
    servers = []

    def start(context, host="127.0.0.1"):
        servers.append(server := (Mailbox if request.param == "mailtos" else Webhook)(tls=context).start())
        if request.param == "webhook":
            return partial(hook, f"https://{host}:{server.port}"), server.payloads
        url = f"{request.param}://{host}:{server.port}?from=rarewatch@example.net&to=noc@example.net"
        return partial(service, url), server.payloads if request.param == "jsons" else server.messages

    yield start
    for server in servers:
        server.stop()


def test_an_authority_without_key_usage_is_trusted_through_ca_file_and_not_otherwise(
    serve, plain_ca, private_ca
):
    receiver, received = serve(plain_ca[0])
    for ca_file in (None, private_ca[1]):
        with pytest.raises(SendError, match=r"(?i)certificate"):
            send(receiver(ca_file=ca_file))
    send(receiver(ca_file=plain_ca[1]))
    assert len(received) == 1


def test_the_servers_name_is_still_checked(serve, plain_ca):
    receiver, received = serve(plain_ca[0], host="localhost")
    with pytest.raises(SendError, match=r"(?i)certificate"):
        send(receiver(ca_file=plain_ca[1]))
    assert not received


def test_an_intermediate_authority_is_enough(serve, tmp_path):
    intermediate = trustme.CA().create_child_ca()
    intermediate.issue_cert("127.0.0.1").configure_cert(context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
    intermediate.cert_pem.write_to_path(tmp_path / "ca.pem")
    receiver, received = serve(context)
    send(receiver(ca_file=tmp_path / "ca.pem"))
    assert len(received) == 1


@pytest.mark.parametrize("serve", ["jsons", "mailtos"], indirect=True)
def test_apprise_trusts_the_systems_authorities_unless_there_is_a_ca_file(
    serve, plain_ca, private_ca, monkeypatch
):
    monkeypatch.setenv("SSL_CERT_FILE", str(plain_ca[1]))
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)
    receiver, received = serve(plain_ca[0])
    send(receiver())
    with pytest.raises(SendError, match="not trusted"):
        send(receiver(ca_file=private_ca[1]))
    assert len(received) == 1


@pytest.mark.parametrize("serve", ["jsons"], indirect=True)
def test_a_folder_of_authorities_takes_the_place_of_the_systems(serve, plain_ca, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(plain_ca[1]))
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path))
    receiver, received = serve(plain_ca[0])
    with pytest.raises(SendError, match="not trusted"):
        send(receiver())
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(plain_ca[1].parent))
    send(receiver())
    assert len(received) == 1


@pytest.mark.parametrize("serve", ["jsons"], indirect=True)
def test_the_hooks_for_apprise_leave_other_threads_alone(serve, plain_ca):
    """A database driver may use requests too, and must keep its own rules."""
    send(serve(plain_ca[0])[0](ca_file=plain_ca[1]))
    assert type(requests.Session().get_adapter("https://127.0.0.1")) is requests.adapters.HTTPAdapter
    assert smtp.ssl.create_default_context is ssl.create_default_context
