"""Makes Trino's client follow rarewatch's rules for proxies and certificates."""

from functools import cache
from typing import Any

import trino.client
from requests import Response
from requests.adapters import HTTPAdapter

from rarewatch.http_access import Proxy, proxy_for, send_through
from rarewatch.http_client import tls_context_for_requests
from rarewatch.sources.errors import SourceError


class TrinoAdapter(HTTPAdapter):
    """Sends the requests of one connection. `verify` is the URL's option, or None without it."""

    def __init__(self, https: bool, verify: bool | str | None) -> None:
        super().__init__()
        self.proxy: Proxy | None = None
        """The proxy of the last request."""
        self._https = https
        self._verify = verify
        # A connection is reused only for requests with the same context.
        self._context = cache(tls_context_for_requests)

    def send(self, request: Any, *arguments: Any, **options: Any) -> Response:
        if self._https and not request.url.startswith("https:"):
            raise SourceError(
                "the server answered with a link that has no TLS; if it is behind a load balancer, "
                "set `http-server.process-forwarded=true` in Trino"
            )
        if self._verify is not None:
            # Otherwise REQUESTS_CA_BUNDLE would win over the URL.
            options["verify"] = self._verify
        # The client fills PROXIES from a variable of its own, SOCKS_PROXY.
        if not trino.client.PROXIES:
            self.proxy = proxy_for(request.url)
            send_through(self.proxy, request, options, SourceError)
        return super().send(request, *arguments, **options)

    def build_connection_pool_key_attributes(self, request: Any, verify: Any, cert: Any = None) -> Any:
        host, pool = super().build_connection_pool_key_attributes(request, verify, cert)
        if verify and host["scheme"] == "https":
            return host, {**pool, "ssl_context": self._context(verify)}
        return host, pool
