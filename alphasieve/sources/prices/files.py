"""Finding the price tables in a file, a folder or a zip archive, and reading them."""

import io
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from pathlib import Path

from alphasieve.data_schema.readers.identifiers import identifier_key
from alphasieve.data_schema.reading_log import FileEntry, ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.source import Source, require_file, split_source
from alphasieve.data_schema.tables import Table, open_table
from alphasieve.data_schema.tables.decoding import DAMAGE, TextStream, damaged
from alphasieve.data_schema.tables.table import Context
from alphasieve.data_schema.tables.text import TextTable
from alphasieve.errors import InputError
from alphasieve.execution.progress import Progress
from alphasieve.sources.members import Members, is_zip
from alphasieve.sources.prices.history import (
    PriceHistory,
    one_row_a_day,
    table_histories,
    with_previous_closes,
    without_stray_negatives,
)
from alphasieve.sources.prices.tickers import is_table_name

_WORKBOOK_MEMBERS = {"[Content_Types].xml", "content.xml"}
_MOST_WARNINGS = 5
_BATCH_BYTES = 1 << 24


def read_histories(
    source: Source, settings: DataSettings, log: ReadingLog, progress: Progress
) -> list[PriceHistory]:
    """In the order of the tickers."""
    pieces: defaultdict[str, list[PriceHistory]] = defaultdict(list)
    inner = ReadingLog.under(settings)
    for history in _read_source(source, settings, inner, progress):
        pieces[identifier_key(history.ticker)].append(history)
    joined = (
        without_stray_negatives(one_row_a_day(found, inner), inner) for _, found in sorted(pieces.items())
    )
    histories = [with_previous_closes(history) for history in joined if history]
    name = Path(source).name if isinstance(source, str | os.PathLike) else "the prices frame"
    if not histories:
        raise InputError(f"{name} has no row with a ticker, a date and a positive price. Download it again.")
    _summarise(inner, name, log)
    return histories


def _read_source(
    source: Source, settings: DataSettings, log: ReadingLog, progress: Progress
) -> list[PriceHistory]:
    path, part = split_source(source) if isinstance(source, str | os.PathLike) else (None, None)
    if path and not path.is_dir():
        require_file(path)
    if path and not part and (path.is_dir() or is_zip(path)):
        with Members(path) as members:
            if any(map(is_table_name, members.sizes)) and not _WORKBOOK_MEMBERS & members.sizes.keys():
                return list(_read_members(members, settings, log, progress))
        if path.is_dir():
            raise InputError(f"{path} holds no price files. Their names must end in .csv, .txt or the like.")
    return table_histories(open_table(source, "prices", settings, log))


def _read_members(
    members: Members, settings: DataSettings, log: ReadingLog, progress: Progress
) -> Iterator[PriceHistory]:
    others = [name for name in members.sizes if not is_table_name(name)]
    log.drop("files among the prices", len(others), f"not named as a table: {listing(others, 5)}")
    names = [name for name in members.sizes if is_table_name(name)]
    batch: dict[str, bytes] = {}
    size = 0
    with progress.stage("Reading prices", len(names)) as advance:
        for name in names:
            if members.sizes[name] > _BATCH_BYTES or not name.lower().endswith((".csv", ".tsv", ".txt")):
                source = members.path / name if members.path.is_dir() else f"{members.path}#{name}"
                yield from table_histories(open_table(source, "prices", settings, log))
            elif re.search(rb"\d", content := _content(members, name)):
                batch[name], size = content, size + len(content)
            else:  # a download of an unknown ticker leaves an empty file, or a header alone
                log.drop("files among the prices", 1, "no rows")
            if size > _BATCH_BYTES or name == names[-1]:
                yield from _read_batch(batch, settings, log)
                batch, size = {}, 0
            advance(1)


def _content(members: Members, name: str) -> bytes:
    try:
        return members.read(name)
    except DAMAGE as error:
        raise damaged(name, error) from None


def _text_table(name: str, content: bytes, settings: DataSettings, log: ReadingLog) -> Table:
    stream = TextStream(partial(io.BytesIO, content), name, settings.encoding)
    return TextTable(stream, Context(name, "prices", settings, log))


def _read_batch(files: dict[str, bytes], settings: DataSettings, log: ReadingLog) -> Iterator[PriceHistory]:
    """Finding a table's header takes longer than reading a ticker's rows, so like files are read as one."""
    alike: defaultdict[bytes, dict[str, bytes]] = defaultdict(dict)
    for name, content in files.items():
        alike[content[: content.find(b"\n") + 1]][name] = content
    for header, group in alike.items():
        joined = _read_joined(header, group, settings, log) if header and len(group) > 1 else None
        if joined is not None:
            yield from joined
            continue
        for name, content in group.items():
            yield from table_histories(_text_table(name, content, settings, log))


def _read_joined(
    header: bytes, files: dict[str, bytes], settings: DataSettings, log: ReadingLog
) -> list[PriceHistory] | None:
    """None at anything unusual. Read singly, the files then give messages that name the file and line."""
    bodies = [content[len(header) :].rstrip(b"\r\n") + b"\n" for content in files.values()]
    if not all(body.isascii() for body in bodies):
        return None
    starts = list(accumulate((body.count(b"\n") for body in bodies), initial=0))
    trial = ReadingLog.under(settings)
    try:
        table = _text_table(next(iter(files)), b"".join([header, *bodies]), settings, trial)
        if table.preamble or len(table.header_rows) > 1:
            return None
        histories = table_histories(table, dict(zip(files, starts, strict=False)))
    except InputError:
        return None
    if trial.warnings or table.rows != starts[-1]:
        return None
    log.files += trial.files
    log.dropped += trial.dropped
    log.suspect += trial.suspect
    log.readings |= trial.readings
    return histories


def _summarise(inner: ReadingLog, name: str, log: ReadingLog) -> None:
    """One entry for each layout and reason, however many files there are."""
    for layout in dict.fromkeys(entry.layout for entry in inner.files):
        entries = [entry for entry in inner.files if entry.layout == layout]
        notes = sorted({note for e in entries for note in e.notes})
        log.files.append(FileEntry("prices", name, layout, sum(entry.rows for entry in entries), "", notes))
    dropped: Counter[tuple[str, str]] = Counter()
    for entry in inner.dropped:
        dropped[entry.what, entry.why] += entry.count
    for (what, why), count in dropped.items():
        log.drop(what, count, why)
    for what in dict.fromkeys(doubt.what for doubt in inner.suspect):
        doubts = [doubt for doubt in inner.suspect if doubt.what == what]
        log.doubt(what, sum(doubt.count for doubt in doubts), listing((d.example for d in doubts), 5))
    log.readings |= inner.readings
    log.warnings.extend(inner.warnings[:_MOST_WARNINGS])
    if len(inner.warnings) > _MOST_WARNINGS:
        log.warn(
            f"{name}: {len(inner.warnings) - _MOST_WARNINGS:,} more warnings of this kind are not shown."
        )
