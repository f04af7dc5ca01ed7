"""Spark SQL's Thrift server, through PyHive's dialect."""

import math
import re
import threading
from contextlib import closing
from typing import Any, ClassVar

from pyhive import hive
from TCLIService.ttypes import TOperationState
from thrift.transport.TSocket import TSocket
from thrift.transport.TTransport import TBufferedTransport
from thrift_sasl import TSaslClientTransport

from rarewatch.sources.rows.collector import RowCollector
from rarewatch.sources.rows.precision import SINGLE_ROUNDS_FROM, CoarseType
from rarewatch.sources.sql.sessions.base import CANCEL_TIMEOUT, Session, as_subquery

_UNFINISHED = (
    TOperationState.INITIALIZED_STATE,
    TOperationState.PENDING_STATE,
    TOperationState.RUNNING_STATE,
)


class SparkSession(Session):
    """A connection to a Spark Thrift server, which is polled until the query ends."""

    coarse_types: ClassVar = {"FLOAT_TYPE": CoarseType("FLOAT", SINGLE_ROUNDS_FROM)}
    time_literal = "TIMESTAMP '{}Z'"
    integer_literal = "{}L"

    def connect(self) -> Any:
        self._cancelled = threading.Event()
        guards = {
            "spark.sql.thriftServer.queryTimeout": f"{math.ceil(self.source.timeout)}s",
            "spark.sql.thriftServer.interruptOnCancel": "true",
            "spark.sql.session.timeZone": "UTC",
            "spark.sql.variable.substitute": "false",
        }
        options = self.url_options()
        if "scheme" not in options:
            options["thrift_transport"] = self._transport(options)
        connection: Any = self.dialect.connect(**options)
        try:
            # Use SET, because Spark silently ignores PyHive's `configuration` argument.
            with closing(connection.cursor()) as cursor:
                for name, value in guards.items():
                    cursor.execute(f"SET {name} = {value}")
        except BaseException:
            connection.close()
            raise
        return connection

    def execute(self, sql: str, rows: RowCollector) -> None:
        with closing(self.connection.cursor()) as cursor:
            # The server collects a whole result before it sends any, so the limit is in the query.
            cursor.execute(as_subquery(sql, rows), async_=True)
            while (status := cursor.poll()).operationState in _UNFINISHED:
                if self._cancelled.wait(0.05):
                    cursor.cancel()
                    break
            if status.operationState != TOperationState.FINISHED_STATE:
                raise hive.OperationalError(status.errorMessage or "the query was cancelled")
            self.begin_result(cursor.description, rows)
            # PyHive asks the server for `arraysize` rows at a time, whatever `fetchmany` is given.
            cursor.arraysize = rows.batch_size
            while batch := cursor.fetchmany():
                rows.add(batch)
                cursor.arraysize = rows.batch_size
        self.reusable = True

    def cancel(self) -> None:
        """Tell `run` to send the cancel request, because only one thread may use a Thrift connection."""
        self._cancelled.set()

    def error_message(self, error: Exception) -> str:
        status = getattr(error.args[0], "status", None) if error.args else None
        text = str(getattr(status, "errorMessage", None) or error)
        return re.sub(r"^.*Exception: ", "", text)

    def _transport(self, options: dict[str, Any]) -> Any:
        """Build the transport as PyHive would, but with a timeout. Remove the options that it uses."""
        host, auth = options.pop("host"), options.pop("auth", None)
        password, service = options.pop("password"), options.pop("kerberos_service_name", None)
        socket = TSocket(host, options.pop("port"))
        socket.setTimeout((self.source.timeout + CANCEL_TIMEOUT) * 1000)
        if auth == "NOSASL":
            return TBufferedTransport(socket)
        mechanism = "GSSAPI" if auth == "KERBEROS" else "PLAIN"
        # PLAIN needs a password even where the server checks none.
        login = {"username": options["username"] or "rarewatch", "password": password or "none"}
        return TSaslClientTransport(
            lambda: hive.get_installed_sasl(host, mechanism, service, **login), mechanism, socket
        )
