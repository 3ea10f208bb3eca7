"""Writing files so that a reader never sees half of one, or a mixture of two runs."""

from __future__ import annotations

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import filelock

from bayes_engine.common.errors import DataError

PathLike: TypeAlias = str | os.PathLike[str]
LOCK = ".lock"  # in a folder, while a run writes to it


def as_path(path: PathLike) -> Path:
    """A path as a user means it, with `~` for the home folder."""
    return Path(os.path.expanduser(path))


def writable(folder: Path) -> bool:
    """Whether a file can be made in a folder, or the folder itself in its nearest parent."""
    nearest = next((place for place in (folder, *folder.parents) if os.path.exists(place)), folder)
    probe = (
        nearest / f".{uuid.uuid4().hex}.probe"
    )  # on Windows, tempfile takes a refusal for a name in use, and retries
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


def _cannot_write(path: Path, error: OSError) -> DataError:
    return DataError(f"Cannot write {path}: {error.strerror or error}. Make room there, or choose another place.")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make a folder, and keep other runs out of it. The system frees the lock however this process ends."""
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise DataError(f"Another run is writing to {folder}. Wait until it ends, or choose another folder.") from None
    except OSError as error:
        raise _cannot_write(folder, error) from error
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and filelock removes the file there itself
            (folder / LOCK).unlink()
        lock.release()


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block finishes."""
    target = as_path(path)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
        yield scratch
        os.replace(scratch, target)
    except OSError as error:
        raise _cannot_write(target, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def replace_together(names: Sequence[str], source: Path, target: Path) -> None:
    """Move these files from one folder over those in another: all of them, or if any cannot be moved, none."""
    moved = []
    with undisturbed():
        try:
            for name in names:
                _keep_earlier(target / name, source / f"{name}.earlier")
            for name in names:
                os.replace(source / name, target / name)
                moved.append(name)
        except OSError as error:
            problem = f"Cannot write {target / name}: {error.strerror or error}."
            for name in moved:
                os.replace(target / name, source / name)
                if (source / f"{name}.earlier").exists():
                    os.replace(source / f"{name}.earlier", target / name)
            raise DataError(f"{problem} If it is open, close it and run again. Earlier results are whole.") from error


def _keep_earlier(path: Path, copy: Path) -> None:
    copy.unlink(missing_ok=True)
    if path.exists():
        shutil.copy2(path, copy)


@contextmanager
def undisturbed() -> Iterator[None]:
    """Ignore Ctrl-C for a moment, while a set of finished files takes the place of the old set."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
