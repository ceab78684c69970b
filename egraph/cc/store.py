"""The disk cache of results. It only saves time: whatever goes wrong with it is a miss."""

import contextlib
import os
import sqlite3
import time
import zlib
from pathlib import Path

_LARGEST = 500 << 20
_UNUSED_SECONDS = 24 * 3600  # After so long, the results of another version of the optimizer are removed.


class Store:
    def __init__(self, folder: str, version: str) -> None:
        self._path = Path(folder, f"results-{version}.sqlite")
        self._database: sqlite3.Connection | None = None
        with contextlib.suppress(OSError):
            for path in Path(folder).glob("results-*.sqlite"):
                stale = path != self._path and time.time() - path.stat().st_mtime > _UNUSED_SECONDS
                if stale or path.stat().st_size > _LARGEST:
                    _remove(path)

    def get(self, key: str) -> bytes | None:
        row = self._execute("SELECT value FROM results WHERE key = ?", key)
        try:
            value = zlib.decompress(row[0]) if row else b""  # This checks a checksum too.
        except (zlib.error, TypeError):
            return None
        return value[len(key) :] if value.startswith(key.encode()) else None

    def put(self, key: str, value: bytes) -> None:
        self._execute(
            "INSERT OR REPLACE INTO results VALUES (?, ?)", key, zlib.compress(key.encode() + value, 1)
        )

    def close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _execute(self, statement: str, *values: str | bytes) -> tuple[bytes] | None:
        try:
            if not self._database:
                self._database = sqlite3.connect(self._path, timeout=2, isolation_level=None)
                self._database.executescript(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;"
                    "CREATE TABLE IF NOT EXISTS results (key TEXT PRIMARY KEY, value BLOB)"
                )
            row: tuple[bytes] | None = self._database.execute(statement, values).fetchone()
        except sqlite3.Error as error:
            self.close()
            if not isinstance(error, sqlite3.OperationalError):  # It is damaged, not busy or full.
                _remove(self._path)
            return None
        return row


def _remove(database: Path) -> None:
    for suffix in ("", "-wal", "-shm"):
        with contextlib.suppress(OSError):
            os.unlink(f"{database}{suffix}")
