"""Notice which files a function reads, and whether they have changed since."""

import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from ..datasets._cache import cache_folder
from .recipe import library_folders

_NOT_DATA = (".py", ".pyc", ".pyi", ".so", ".ttf", ".otf", ".lock")


class Reads:
    """The stamp of each file when it was first read, less those that were written."""

    def __init__(self, subject: str) -> None:
        import matplotlib

        self.subject = subject
        self.stamps: dict[str, str | None] = {}
        self.written: set[str] = set()
        own = [cache_folder(), matplotlib.get_cachedir(), Path.home() / ".mne"]
        system = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/")
        self.ignored = (*library_folders(), *system, *(f"{p}{os.sep}" for p in own))

    def note(self, file: Any, writing: bool) -> None:
        """Record one opened file, or one listed folder that is this subject's."""
        if not isinstance(file, str | bytes | os.PathLike):
            return
        path = str(Path(os.fsdecode(file)).absolute())
        if path in self.stamps and not writing:
            return
        if path.startswith(self.ignored) or path.endswith(_NOT_DATA):
            return
        if writing:
            self.written.add(path)
            return
        with untracked():
            if not Path(path).is_dir() or any(
                self.subject in p for p in Path(path).parts[-3:]
            ):
                self.stamps[path] = stamp(path)

    def result(self) -> dict[str, str | None]:
        """Return the stamps of the inputs. Scratch files that are gone were none."""
        return {
            path: mark
            for path, mark in self.stamps.items()
            if path not in self.written and (mark is None or Path(path).exists())
        }


_reads: ContextVar[Reads | None] = ContextVar("reads", default=None)


def stamp(path: str | Path) -> str | None:
    """Describe a file by size and time of change, and a folder by its entries."""
    with suppress(OSError):
        if Path(path).is_dir():
            names = sorted(entry.name for entry in Path(path).iterdir())
            return hashlib.sha256(repr(names).encode()).hexdigest()[:20]
        status = Path(path).stat()
        return f"{status.st_size} bytes at {status.st_mtime_ns}"
    return None


def _audit(event: str, args: tuple) -> None:
    if event in ("open", "os.listdir", "os.scandir") and (reads := _reads.get()):
        writing = event == "open" and bool(args[2] & (os.O_WRONLY | os.O_RDWR))
        # Imports list the folders of sys.path, which is no input.
        if "importlib" not in sys._getframe(1).f_globals.get("__name__", ""):
            reads.note(args[0], writing)


@functools.cache
def _listen() -> None:
    """Install the listeners, which stay for good but do nothing outside ``tracked``."""
    import h5py

    sys.addaudithook(_audit)
    open_hdf5 = h5py.File.__init__

    # HDF5, and so SNIRF, opens its files without Python hearing of it.
    @functools.wraps(open_hdf5)
    def announce(
        self: Any, name: Any, mode: str = "r", *args: Any, **kwargs: Any
    ) -> None:
        if reads := _reads.get():
            reads.note(name, mode != "r")
        open_hdf5(self, name, mode, *args, **kwargs)

    h5py.File.__init__ = announce


@contextmanager
def _reading_into(reads: Reads | None) -> Iterator[Any]:
    token = _reads.set(reads)
    try:
        yield reads
    finally:
        _reads.reset(token)


def tracked(subject: str) -> Any:
    """Record what this thread reads inside the block, as a ``Reads``."""
    _listen()
    return _reading_into(Reads(subject))


def untracked() -> Any:
    """Leave what is read inside the block out of the record."""
    return _reading_into(None)
