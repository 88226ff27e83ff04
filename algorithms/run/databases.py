"""What a database says about its tables and its locks."""

from __future__ import annotations

import json
import sqlite3
from contextlib import closing
from pathlib import Path

from qgis.core import QgsDataSourceUri, QgsProviderConnectionException, QgsProviderRegistry

from ...core import KrigingError
from ...job.wording import tr
from .location import ServerTable

_LOCK_WAIT = 3.0  # seconds
# One database has many addresses: a host's name or number, a socket, a service. So we ask it.
_IDENTITY = (
    "SELECT extract(epoch FROM pg_postmaster_start_time()) || current_database(), "
    "current_schema()::text"
)


def server_table(provider: str, uri: QgsDataSourceUri) -> ServerTable:
    """The table that `uri` names. Other servers than PostgreSQL are known by their address."""
    if provider != "postgres":
        address = f"{provider} {uri.service()} {uri.host()} {uri.port()} {uri.database()}"
        return ServerTable(address.casefold(), uri.schema().casefold(), uri.table().casefold())
    [(database, schema)] = _ask(uri, _IDENTITY)
    return ServerTable(database, uri.schema() or schema, uri.table())


def postgres_tables(uri: QgsDataSourceUri) -> list[ServerTable]:
    """The table, view or query that `uri` names, and every table that is read through it."""
    named = server_table("postgres", uri)
    query = uri.table() if uri.table().startswith("(") else f"TABLE {uri.quotedTablename()}"
    # The plan of a query names the tables behind views, too. EXPLAIN does not run the query.
    [(plan,)] = _ask(uri, f"EXPLAIN (VERBOSE, FORMAT JSON) {query}")
    tables = [named]

    def note(node: dict[str, str]) -> None:
        if "Relation Name" in node:
            tables.append(ServerTable(named.database, node["Schema"], node["Relation Name"]))

    json.loads(plan if isinstance(plan, str) else json.dumps(plan), object_hook=note)
    return tables


def refuse_locked(path: Path) -> None:
    """Raises if another program is writing to this GeoPackage or SQLite file."""
    try:
        with closing(sqlite3.connect(path, timeout=_LOCK_WAIT)) as connection:
            connection.execute("BEGIN IMMEDIATE")
    except sqlite3.Error as error:
        if "locked" in str(error):  # The writer reports any other fault in its own words.
            message = tr(
                "'{}' is locked, because it is being edited here or in another program. Save "
                "or discard those edits, or choose another file."
            )
            raise KrigingError(message.format(path)) from None


def _ask(uri: QgsDataSourceUri, query: str) -> list[list[str]]:
    """Run an SQL query on a PostgreSQL database, and return its rows."""
    provider = QgsProviderRegistry.instance().providerMetadata("postgres")
    try:
        return list(provider.createConnection(uri.uri(False), {}).executeSql(query))
    except QgsProviderConnectionException:
        # Its text may hold the password.
        message = tr(
            "The database '{}' gave no answer about '{}'. Check the connection and your rights."
        )
        raise KrigingError(message.format(uri.database() or uri.service(), uri.table())) from None
