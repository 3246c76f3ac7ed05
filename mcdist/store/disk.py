"""A store's files on a disk. Zarr's own LocalStore never syncs, so it cannot survive a power cut."""

import errno
import os
import shutil
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mcdist.errors import log
from mcdist.store.files import CHECKPOINTS, LOCK, Files

# `is_locked` holds the lock for an instant, which must not turn a writer away.
_LOCK_PATIENCE_SECONDS = 1
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


class DiskFiles(Files):
    def __init__(self, location: str) -> None:
        self.location = location
        self._root = Path(location).expanduser().absolute()
        self._lock: FileLock | None = None

    def read(self, key: str) -> bytes | None:
        try:
            return (self._root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, contents: Mapping[str, bytes]) -> None:
        folders: set[Path] = set()
        for key, content in contents.items():
            # Among the checkpoints, where the next commit sweeps up what a kill leaves.
            path, partial = self._root / key, self._root / CHECKPOINTS / f"{uuid.uuid4().hex}.partial"
            try:
                with partial.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                path.parent.mkdir(parents=True, exist_ok=True)
                os.replace(partial, path)
            finally:
                partial.unlink(missing_ok=True)
            folders.update(self._root / parent for parent in Path(key).parents)
        for folder in folders:
            _sync_folder(folder)

    def names(self, folder: str) -> list[str]:
        try:
            return sorted(os.listdir(self._root / folder))
        except FileNotFoundError:
            return []

    def remove(self, key: str) -> None:
        path = self._root / key
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def lock(self) -> None:
        (self._root / CHECKPOINTS).mkdir(parents=True, exist_ok=True)
        _sync_folder(self._root.parent)
        self._lock = FileLock(self._root / LOCK)
        try:
            self._lock.acquire(timeout=_LOCK_PATIENCE_SECONDS)
        except Timeout:
            raise self.in_use() from None
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            log.warning("This file system has no locks. A second writer is noticed only at a checkpoint.")

    def unlock(self) -> None:
        if self._lock:
            self._lock.release()

    def is_locked(self) -> bool:
        if not (self._root / LOCK).exists():
            return False
        try:
            with FileLock(self._root / LOCK, timeout=0):
                return False
        except (NotImplementedError, OSError) as error:
            return isinstance(error, Timeout)


def _sync_folder(folder: Path) -> None:
    # Windows cannot open a folder, and some network file systems cannot sync one.
    with suppress(PermissionError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                raise
        finally:
            os.close(descriptor)
