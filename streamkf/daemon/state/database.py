"""The SQLite file. Its calls block, and only one thread at a time may make them.

`journal` has a row for each commit. `items` has all else, each as of an entry of the journal. Every
blob ends in a CRC-32, because SQLite checks its own structure and not what it holds.
"""

import itertools
import logging
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from streamkf.daemon.state.folder import Folder, InUse
from streamkf.errors import cause
from streamkf.storage.format import FORMAT, STREAM, check_not_newer

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 1.0  # For the lock of a daemon that was just killed.
GONE = "gone"  # A forgotten stream. It is kept for as long as the journal may hold its readings.
_APPLICATION = int.from_bytes(b"SKFS")
_SCHEMA = f"""
PRAGMA page_size = 8192; -- Room for a few streams, and little to write for a lone reading.
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE journal (seq INTEGER PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE items (
    kind TEXT NOT NULL, name BLOB NOT NULL, seq INTEGER NOT NULL, data BLOB NOT NULL,
    UNIQUE (kind, name)
);
PRAGMA journal_mode = WAL;
"""
_WAL_MAGIC = (b"\x37\x7f\x06\x82", b"\x37\x7f\x06\x83")
# Each statement has to win the interpreter's lock back from a busy loop, so there should be few.
_ROWS_A_STATEMENT = 240
# Readings wait for a commit, so each deletes only a few rows of a journal that is done with.
_TRIMMED_AT_ONCE = 8
_TRIM = "DELETE FROM journal WHERE seq IN (SELECT seq FROM journal WHERE seq <= ? LIMIT ?)"


class StoredItem(NamedTuple):
    """A row of the table `items`."""

    kind: str
    name: str
    seq: int
    data: bytes


@dataclass
class Changes:
    """What one commit is to write."""

    entries: list[bytes] = field(default_factory=list)
    seq: int = 0  # Of the last entry.
    items: dict[tuple[str, str], tuple[int, bytes | None]] = field(default_factory=dict)
    trim: int | None = None  # Entries up to this one are no longer needed.
    size: int = 0

    def __bool__(self) -> bool:
        return bool(self.entries or self.items)

    def extend(self, later: "Changes") -> None:
        self.entries += later.entries
        self.items |= later.items
        self.seq, self.size = max(self.seq, later.seq), self.size + later.size
        self.trim = self.trim if later.trim is None else later.trim


class WriteError(Exception):
    """A write that failed. Its text is for the user."""


class Database:
    """The state folder's file, which is read once at the start and then only written."""

    def __init__(self, path: Path) -> None:
        """Takes the folder. What can't be read or written is no error yet: `write` will say so."""
        self.folder = Folder(path)
        self.wants_everything = False  # Set whenever an empty file is made, or an old one upgraded.
        self._format = FORMAT  # Of the file.
        self.damage = ""
        self.aside: Path | None = None
        self._ours: os.stat_result | None = None  # The file that was read or made, and no other.
        self._writer: sqlite3.Connection | None = None
        self._trimming = 0  # Rows up to this one may still be there.
        try:
            self.folder.lock(_PATIENCE_SECONDS)
            self._ours = self.folder.file.stat()
        except OSError:
            return
        self._check()

    def items(self, kind: str) -> Iterator[StoredItem]:
        """In the order in which they were first saved."""
        query = "SELECT name, seq, data FROM items NOT INDEXED WHERE kind = ? ORDER BY rowid"
        if kind != STREAM:
            query = query.replace(" NOT INDEXED", "")
        for name, seq, blob in self._rows(query, kind):
            if (data := self._unseal(blob, name, seq)) is not None:
                yield StoredItem(kind, name.decode(), seq, data)

    def journal(self) -> Iterator[bytes]:
        for seq, blob in self._rows("SELECT seq, data FROM journal ORDER BY seq"):
            if (data := self._unseal(blob, b"", seq)) is not None:
                yield data

    def write(self, changes: Changes) -> None:
        """All or nothing, and on the disk when it returns."""
        try:
            writer = self._connect()
            statements, trim = list(_statements(changes)), changes.trim or self._trimming
            if trim:
                statements.append((_TRIM, (trim, _TRIMMED_AT_ONCE)))
            if len(statements) > 1:
                statements = [("BEGIN IMMEDIATE", []), *statements, ("COMMIT", [])]
            for text, values in statements:
                count = writer.execute(text, values).rowcount
                if text is _TRIM:
                    self._trimming = trim if count == _TRIMMED_AT_ONCE else 0
        except (OSError, sqlite3.Error, InUse) as error:
            if _is_damage(error):
                self.damage = str(error)
            self._disconnect()
            reason = cause(error) if isinstance(error, OSError) else str(error).rstrip(".")
            raise WriteError(f"Can't write to {self.folder.path}: {reason}.") from None

    def close(self) -> None:
        if self._writer and self._trimming:
            with suppress(sqlite3.Error):
                self._writer.execute(_TRIM, (self._trimming, -1))
        self._disconnect()
        self.folder.unlock()

    def _check(self) -> None:
        with self._noting_damage(), closing(self._reader()) as reader:
            (application,), (version,) = (
                reader.execute(f"PRAGMA {name}").fetchone()
                for name in ("application_id", "user_version")
            )
            if application == _APPLICATION:
                check_not_newer(self.folder.file, version)
                self._format = version
            if application != _APPLICATION or version < 1:
                self.damage = "it is empty, or not streamkf's"
            elif reader.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                self.damage = "its pages don't fit together"
            elif self._log_start() not in (b"", *_WAL_MAGIC):
                self.damage = "its write-ahead log is unreadable"

    def _log_start(self) -> bytes:
        try:
            with open(f"{self.folder.file}-wal", "rb") as file:
                return file.read(4)
        except FileNotFoundError:
            return b""

    def _reader(self) -> sqlite3.Connection:
        """One that changes nothing, and works on a full or read-only disk."""
        logged = self._log_start() in _WAL_MAGIC and self.folder.file.stat().st_size
        options = "mode=ro&vfs=unix-none" if logged else "immutable=1"
        reader = sqlite3.connect(f"{self.folder.file.absolute().as_uri()}?{options}", uri=True)
        reader.execute("PRAGMA locking_mode = EXCLUSIVE")  # Which keeps the log's index in memory.
        return reader

    def _rows(self, query: str, *values: str) -> Iterator[sqlite3.Row]:
        if self._ours:
            with self._noting_damage(), closing(self._reader()) as reader:
                yield from reader.execute(query, values)

    @contextmanager
    def _noting_damage(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, UnicodeDecodeError) as error:
            if _is_damage(error):
                self.damage = self.damage or str(error)
            else:
                log.warning("Can't read %s: %s.", self.folder.file, error)
                self._ours = None

    def _unseal(self, blob: object, name: object, seq: object) -> bytes | None:
        if isinstance(blob, bytes) and isinstance(name, bytes) and isinstance(seq, int):
            data = blob[:-4]
            if _seal(data, name, seq) == blob:
                return data
        self.damage = self.damage or "a checksum is wrong"
        return None

    def _connect(self) -> sqlite3.Connection:
        file = self.folder.file
        if self._writer and not self._is_ours():
            self._disconnect()
        if self._writer:
            return self._writer
        self.folder.lock()
        if self._is_ours() and self.damage:
            self.aside = self.folder.set_aside()
            log.warning("%s", self.report())
        if not file.exists():
            self._create()
        elif not self._is_ours():
            raise OSError(
                f"{file.name} is not the one that was read at the start, so it is left alone. "
                "Make it readable, and restart"
            )
        if self._format < FORMAT:
            self._keep_old_file()
        self._writer = writer = sqlite3.connect(
            file, timeout=1, isolation_level=None, check_same_thread=False, cached_statements=4
        )
        writer.executescript("PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 8388608")
        writer.execute("PRAGMA secure_delete = OFF")
        writer.execute("PRAGMA wal_autocheckpoint = 64")  # Readings wait while one lasts.
        if self._format < FORMAT:
            # Each item says its own format, so this is the whole of the upgrade that must not be
            # cut short. The items are written anew at leisure.
            writer.execute(f"PRAGMA user_version = {FORMAT}")
            self._format, self.wants_everything = FORMAT, True
        return writer

    def _keep_old_file(self) -> None:
        """Copy it for the older streamkf, with its log folded in: whole, or not at all."""
        draft, kept = self.folder.draft(), self.folder.path / f"state.format-{self._format}.sqlite"
        with closing(self._reader()) as reader, closing(sqlite3.connect(draft)) as copy:
            reader.backup(copy)
        draft.rename(kept)
        self.folder.sync()
        log.info("Upgrading the state to format %d. The old file is kept as %s.", FORMAT, kept)

    def report(self) -> str | None:
        """Of a damaged file, until it is taken away."""
        if self.aside and self.aside.exists():
            return (
                f"The state was damaged, and is kept as {self.aside}. What could be read of it is "
                "in use, and other streams learn afresh. Delete that file to end this warning."
            )
        return None

    def _is_ours(self) -> bool:
        try:
            return self._ours is not None and os.path.samestat(self._ours, self.folder.file.stat())
        except FileNotFoundError:
            return False

    def _create(self) -> None:
        """Under another name first, so that an empty file can only be a damaged one."""
        if self._log_start():
            self.aside = self.folder.set_aside()
        draft = self.folder.draft()
        with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
            connection.executescript(_SCHEMA)
        draft.rename(self.folder.file)
        self._ours, self._format, self.damage = self.folder.file.stat(), FORMAT, ""
        self.wants_everything = True
        self.folder.sync()

    def _disconnect(self) -> None:
        if writer := self._writer:
            self._writer = None
            writer.close()


def _is_damage(error: Exception) -> bool:
    """As opposed to a disk or a permission that fails, which may pass."""
    if isinstance(error, sqlite3.Error):
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return isinstance(error, UnicodeDecodeError)


def _seal(data: bytes, name: bytes, seq: int) -> bytes:
    return data + zlib.crc32(data, zlib.crc32(b"%d %s" % (seq, name))).to_bytes(4, "little")


def _statements(changes: Changes) -> Iterator[tuple[str, Sequence[object]]]:
    if changes.entries:
        row = _seal(b"".join(changes.entries), b"", changes.seq)
        yield "INSERT OR REPLACE INTO journal VALUES (?, ?)", (changes.seq, row)
    kept: list[tuple[object, ...]] = []
    dropped: dict[str, list[tuple[object, ...]]] = {}
    for (kind, name), (seq, data) in changes.items.items():
        if data is None:
            dropped.setdefault(kind, []).append((name.encode(),))
        else:
            kept.append((kind, name.encode(), seq, _seal(data, name.encode(), seq)))
    for kind, names in dropped.items():
        for marks, values in _in_parts(names, "?"):
            yield f"DELETE FROM items WHERE kind = ? AND name IN ({marks})", [kind, *values]
    for marks, values in _in_parts(kept, "(?, ?, ?, ?)"):
        update = "DO UPDATE SET seq = excluded.seq, data = excluded.data"
        yield f"INSERT INTO items VALUES {marks} ON CONFLICT (kind, name) {update}", values
    if changes.trim is not None:
        yield "DELETE FROM items WHERE kind = ? AND seq <= ?", (GONE, changes.trim)


def _in_parts(rows: list[tuple[object, ...]], mark: str) -> Iterator[tuple[str, list[object]]]:
    for start in range(0, len(rows), _ROWS_A_STATEMENT):
        part = rows[start : start + _ROWS_A_STATEMENT]
        yield ", ".join([mark] * len(part)), list(itertools.chain.from_iterable(part))
