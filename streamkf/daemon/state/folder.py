"""The state folder: who may use it, and keeping a damaged file out of harm's way."""

import fcntl
import itertools
import os
import time
from pathlib import Path

from streamkf.errors import ConfigError

FILE = "state.sqlite"


class InUse(ConfigError):
    """The refusal of a folder that another process holds."""


class Folder:
    """A state folder, and the lock on it."""

    def __init__(self, path: Path) -> None:
        self.path, self.file = path, path / FILE
        self._descriptor: int | None = None

    def lock(self, patience_seconds: float = 0.0) -> None:
        """Make it if need be. The lock is on the folder itself, so it needs no room on the disk."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if self._descriptor is not None and os.path.samestat(
            os.fstat(self._descriptor), self.path.stat()
        ):
            return
        self.unlock()
        descriptor, deadline = os.open(self.path, os.O_RDONLY), time.monotonic() + patience_seconds
        while self._descriptor is None:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._descriptor = descriptor
            except OSError as error:
                if isinstance(error, BlockingIOError) and time.monotonic() < deadline:
                    time.sleep(0.05)  # A daemon that was killed may take a moment to go.
                    continue
                os.close(descriptor)
                if not isinstance(error, BlockingIOError):
                    raise
                raise InUse(
                    f"Another streamkf is using the state folder {self.path}. "
                    "Stop it, or give this one its own with --state DIR, or --state none."
                ) from None

    def unlock(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def sync(self) -> None:
        assert self._descriptor is not None
        os.fsync(self._descriptor)

    def draft(self) -> Path:
        """A free name for a file that is renamed once it is whole."""
        for leftover in self.path.glob("draft.sqlite*"):
            leftover.unlink()
        return self.path / "draft.sqlite"

    def set_aside(self) -> Path:
        """Move the database and its write-ahead log to a name that nothing has."""
        names = (self.path / f"damaged-{number}.sqlite" for number in itertools.count(1))
        aside = next(n for n in names if not n.exists() and not Path(f"{n}-wal").exists())
        for suffix in ("-wal", "-shm", ""):
            part = Path(f"{self.file}{suffix}")
            if part.exists():
                part.rename(f"{aside}{suffix}")
        return aside
