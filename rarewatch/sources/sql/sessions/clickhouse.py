"""ClickHouse, through clickhouse-connect's dialect."""

import math
import uuid
from contextlib import closing
from typing import Any

import clickhouse_connect  # noqa: F401 (its import registers the dialect)

from rarewatch.sources.sql.sessions.base import CANCEL_TIMEOUT, Result, Rows, Session

# A user's profile may set these modes to `break`, which returns partial counts without an error.
_OVERFLOW_MODES = ("timeout", "read", "result", "group_by", "sort", "set", "join", "distinct", "transfer")


class ClickhouseSession(Session):
    """A connection to ClickHouse. Its queries carry a tag, by which `cancel` finds them."""

    time_literal = "toDateTime('{}', 'UTC')"

    def connect(self) -> Any:
        connection = self._open(self.source.timeout + CANCEL_TIMEOUT)
        client = connection.client
        guards = {
            "max_execution_time": math.ceil(self.source.timeout),
            **{f"{limit}_overflow_mode": "throw" for limit in _OVERFLOW_MODES},
            "session_timezone": "UTC",
            "cancel_http_readonly_queries_on_client_close": 1,
            "readonly": 2,
        }
        # An account with `readonly = 1` may change nothing, and an old server lacks some of these.
        for name, value in guards.items():
            if (setting := client.server_settings.get(name)) and not setting.readonly:
                client.set_client_setting(name, value)
        self._tag = f"/* rarewatch {uuid.uuid4()} */"
        return connection

    def run(self, sql: str, max_rows: int) -> Result:
        self.reusable = False
        client = self.connection.client
        rows: Rows = []
        # The dialect's cursor would buffer the whole result.
        with client.query_row_block_stream(f"{self._tag} {sql}\n", tz_mode="aware") as stream:
            names = list(stream.source.column_names)
            for block in stream:
                rows += block
                if len(rows) > max_rows:
                    return names, rows
        if not names:
            # An empty result has no column names, so ask for them.
            names = [row[0] for row in client.query(f"DESCRIBE ({sql}\n)").result_rows]
        self.reusable = True
        return names, rows

    def cancel(self) -> None:
        with closing(self._open(CANCEL_TIMEOUT)) as connection:
            connection.command(f"KILL QUERY WHERE startsWith(query, '{self._tag}') ASYNC")

    def _open(self, timeout: float) -> Any:
        options = self.url_options()
        if options.get("interface") != "chdb":
            options |= dict.fromkeys(("connect_timeout", "send_receive_timeout"), math.ceil(timeout))
            options |= {"query_retries": 0, "autogenerate_session_id": False}
        return self.dialect.connect(**options)
