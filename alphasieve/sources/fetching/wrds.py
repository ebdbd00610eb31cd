"""CRSP, Compustat, their links and the factors, by `COPY` on one connection to WRDS.

Tables come a year at a time. The server digests each year first, and a year that we hold with that digest is
not sent again. That is both how a download resumes and how a later one skips what has not changed.
"""

import hashlib
import io
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlsplit

import polars as pl

from alphasieve.data_schema import ReadingLog
from alphasieve.errors import SettingsError
from alphasieve.execution.progress import Progress
from alphasieve.sources.fetching.manifest import Manifest, Roles
from alphasieve.sources.fetching.retrying import KEPT, PassingError, ServiceError, with_retries
from alphasieve.sources.fetching.settings import WrdsSettings
from alphasieve.sources.fetching.wrds_tables import Query, chosen_columns, queries
from alphasieve.sources.folder import put_in_place

if TYPE_CHECKING:
    import psycopg

_PIECES = ".wrds"
_PORT, _DATABASE = 9737, "wrds"
# By PostgreSQL's number for each type. Anything else is kept as text.
_TYPES: dict[int, Any] = {
    **dict.fromkeys((20, 21, 23), pl.Int64),
    **dict.fromkeys((700, 701, 1700), pl.Float64),
    1082: pl.Date,
}
# Digesting all of Compustat takes the server far longer than any answer over the web.
_TIMEOUTS_PER_QUERY = 30
_LAST_LEGACY_YEAR = 2024


class _Piece(NamedTuple):
    year: int
    """0 for a table that comes whole."""
    path: Path


def fetch_wrds(settings: WrdsSettings, manifest: Manifest, log: ReadingLog, progress: Progress) -> Roles:
    wanted = queries(settings.crsp, settings.quarterly, settings.links)
    if settings.crsp == "legacy" and settings.first_year > _LAST_LEGACY_YEAR:
        raise SettingsError(f"CRSP's legacy format ends in December {_LAST_LEGACY_YEAR}. Use --crsp ciz.")
    drafts = {query: manifest.draft(query.file) for query in wanted}
    store = manifest.folder / _PIECES

    def attempt() -> dict[Query, list[_Piece]]:
        with _connection(settings, progress) as database:
            schemas = {query: found for query in wanted if (found := _schema(database, query, log))}
            chosen = chosen_columns(
                {query: list(schema) for query, schema in schemas.items()}, settings.items
            )
            return {
                query: _copy_table(
                    database, query, {c: schemas[query][c] for c in columns}, settings, store, progress
                )
                for query, columns in chosen.items()
            }

    tables = with_retries(attempt, settings, progress)
    # Only now are files replaced, so that the folder never pairs new returns with old links.
    stale = {}
    for query, pieces in tables.items():
        source = f"postgresql://{settings.address}#{query.table}"
        version = {"pieces": _digest(*(piece.path.name for piece in pieces))}
        if (known := manifest.intact(query.file, source)) and known.validators == version:
            manifest.changed[query.file] = False
        else:
            pl.scan_parquet([piece.path for piece in pieces], glob=False).sink_parquet(drafts[query])
            stale[query.file] = (source, version)
    for name, (source, version) in stale.items():
        manifest.accept(name, source, version)
    for query, pieces in tables.items():
        for path in set(store.glob(f"{query.table}-*")) - {piece.path for piece in pieces}:
            path.unlink()
    accounts_end = max(piece.year for query, pieces in tables.items() if query.keys for piece in pieces)
    if settings.crsp == "legacy" and accounts_end > _LAST_LEGACY_YEAR:
        log.warn(
            f"CRSP's legacy format ends in December {_LAST_LEGACY_YEAR}, and so will the study, although the "
            f"accounts reach {accounts_end}. Use --crsp ciz for later months."
        )
    return {query.file: query.role for query in tables}


@contextmanager
def _connection(settings: WrdsSettings, progress: Progress) -> Iterator["psycopg.Connection"]:
    """One read-only transaction, so that all tables are of one moment. Its errors leave as ours."""
    try:
        import psycopg
    except ImportError:
        raise SettingsError(
            'fetch wrds needs an extra. Install it with pip install "alphasieve[wrds]".'
        ) from None

    where, seconds = urlsplit(f"//{settings.address}"), math.ceil(settings.timeout)
    progress.say(f"Logging in to {settings.address} as {settings.user}. Approve any prompt on your phone.")
    database = None
    try:
        # Without a password, the driver reads PGPASSWORD and then the password file.
        database = psycopg.connect(
            host=where.hostname,
            port=where.port or _PORT,
            dbname=where.path.strip("/") or _DATABASE,
            user=settings.user,
            password=os.environ.get("WRDS_PASSWORD") or None,
            sslmode=settings.sslmode,
            connect_timeout=seconds,
            keepalives_idle=seconds,
            keepalives_interval=max(seconds // 4, 1),
            keepalives_count=4,
            client_encoding="UTF8",
            application_name="alphasieve",
        )
        database.read_only, database.isolation_level = True, psycopg.IsolationLevel.REPEATABLE_READ
        database.execute(
            f"SET LOCAL statement_timeout = {min(1000 * seconds * _TIMEOUTS_PER_QUERY, 2**31 - 1)}"
        )
        database.execute("SET LOCAL DateStyle = ISO")
        database.execute("SET LOCAL extra_float_digits = 3")
        yield database
    except psycopg.Error as error:
        raise _explained(error, settings, logged_in=database is not None) from None
    finally:
        if database is not None:
            database.close()


def _explained(error: "psycopg.Error", settings: WrdsSettings, logged_in: bool) -> Exception:
    import psycopg

    cause = str(error)
    for secret in filter(None, map(os.environ.get, ("WRDS_PASSWORD", "PGPASSWORD"))):
        cause = cause.replace(secret, "...")
    cause = (
        cause.strip().partition("\n")[0].rpartition("failed: ")[2].removeprefix("FATAL:").strip(" .")[:200]
    )
    if not logged_in and re.search(r"too many (connections|clients)|connection slots", str(error)):
        return ServiceError(
            f"WRDS has no connection free for {settings.user} ({cause}). {KEPT} Close your other "
            "connections to WRDS, such as those of notebooks, R or SAS, and run the command again. A program "
            "that crashed holds its connection until the server notices."
        )
    # A refused login is never tried again: that could lock the account.
    if not logged_in and re.search(r"authentication|password|pg_hba|role |not permitted", str(error)):
        where = urlsplit(f"//{settings.address}")
        line = f"{where.hostname}:{where.port or _PORT}:*:{settings.user}:PASSWORD"
        return ServiceError(
            f"WRDS did not accept the login of {settings.user} ({cause}). {KEPT} Put the password in "
            f"WRDS_PASSWORD, or the line {line} in {password_file()}. Approve your phone's prompt, "
            "and see whether the WRDS website has new terms for you to accept."
        )
    if isinstance(error, psycopg.OperationalError):
        return PassingError(
            f"The connection to {settings.address} {'was cut' if logged_in else 'failed'} ({cause})"
        )
    return ServiceError(f"WRDS refused a query ({cause}). {KEPT} Try again later, or ask WRDS's support.")


def password_file() -> str:
    """Where PostgreSQL's driver looks for passwords on this system, in words."""
    if chosen := os.environ.get("PGPASSFILE"):
        return chosen if sys.platform == "win32" else f"{chosen} (mode 600)"
    return r"%APPDATA%\postgresql\pgpass.conf" if sys.platform == "win32" else "~/.pgpass (mode 600)"


def _schema(database: "psycopg.Connection", query: Query, log: ReadingLog) -> dict[str, Any]:
    """The table's columns; none if it is refused and the study can do without it."""
    from psycopg import errors

    try:
        with database.transaction():  # a savepoint, so that a refusal leaves the connection usable
            columns = database.execute(f"{query.sql} LIMIT 0".encode()).description or []
    except (errors.InsufficientPrivilege, errors.UndefinedTable, errors.InvalidSchemaName) as error:
        refusal = f"WRDS refused {query.table} ({error.diag.message_primary})"
        if not query.without:
            raise ServiceError(f"{refusal}. {KEPT} {query.remedy}") from None
        log.warn(f"{refusal}, so {query.without}.")
        return {}
    return {column.name: _TYPES.get(column.type_code, pl.String) for column in columns}


def _copy_table(
    database: "psycopg.Connection",
    query: Query,
    schema: dict[str, Any],
    settings: WrdsSettings,
    store: Path,
    progress: Progress,
) -> list[_Piece]:
    from psycopg import sql

    def rows(first: int, last: int) -> sql.Composed:
        select = sql.SQL("SELECT {} FROM ({}) whole").format(
            sql.SQL(", ").join(map(sql.Identifier, schema)), sql.SQL(query.sql)
        )
        if not query.day:
            return select
        span = date(first, 1, 1), date(last, 12, 31)
        return select + sql.SQL(" WHERE {} BETWEEN {} AND {}").format(sql.Identifier(query.day), *span)

    year = (
        sql.SQL("extract(year FROM {})::int").format(sql.Identifier(query.day)) if query.day else sql.SQL("0")
    )
    with progress.stage(f"Looking for changes in {query.table}"):
        digests = database.execute(
            sql.SQL(
                "SELECT {}, count(*), sum(hashtextextended(t::text, 0)) FROM ({}) t GROUP BY 1 ORDER BY 1"
            ).format(year, rows(settings.first_year, settings.last_year))
        ).fetchall()
    if not digests:
        raise ServiceError(
            f"{query.table} has no rows for these years. {KEPT} Check --first-year and --last-year."
        )
    pieces = [
        _Piece(year, store / f"{query.table}-{year}-{_digest(schema, count, total)}.parquet")
        for year, count, total in digests
    ]
    missing = [piece for piece in pieces if not _is_whole(piece.path)]
    store.mkdir(exist_ok=True)
    with progress.stage(f"{query.table} (years)", len(missing)) as advance:
        for piece in missing:
            text = io.BytesIO()
            statement = sql.SQL("COPY ({}) TO STDOUT (FORMAT csv, HEADER)").format(
                rows(piece.year, piece.year)
            )
            with database.cursor().copy(statement) as copy:
                for block in copy:
                    text.write(block)
            try:
                frame = pl.read_csv(text.getvalue(), schema=schema)
            except pl.exceptions.PolarsError as error:
                raise ServiceError(
                    f"{query.table} holds a value that cannot be read ({str(error).splitlines()[0][:150]}). "
                    f"{KEPT} Leave it out with --items, --first-year or --last-year."
                ) from None
            draft = piece.path.with_suffix(".part")
            # The server's order is arbitrary, and the same rows should give the same file.
            ties = [c for c in frame.columns[:32] if c not in query.order]
            frame.sort(*query.order, *ties).write_parquet(draft)
            put_in_place(draft, piece.path)
            advance(1)
    return pieces


def _is_whole(path: Path) -> bool:
    try:
        return path.is_file() and bool(pl.read_parquet_schema(path))
    except (pl.exceptions.PolarsError, OSError):
        return False


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
