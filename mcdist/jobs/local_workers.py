"""Worker processes on this machine.

Dask's own are spawned by importing the user's script again, and share the terminal's Ctrl-C.
These are a plain program in a session of their own, and exit when their parent dies.
"""

import os
import subprocess
import sys
from contextlib import suppress

from mcdist.errors import JobError
from mcdist.jobs import local_worker

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_MOST_FAILED_STARTS = 3


class LocalWorkers:
    """They start at once, and import Dask while the scheduler is still being set up."""

    def __init__(self, count: int) -> None:
        self._address = ""
        self._failed_starts = -count
        self._processes: list[subprocess.Popen[bytes]] = []
        for _ in range(count):
            self._processes.append(self._start())

    def connect(self, address: str) -> None:
        self._address = address
        for process in self._processes:
            self._send_address(process)

    def replace_dead(self) -> None:
        for index, process in enumerate(self._processes):
            if process.poll() is not None:
                self._failed_starts += process.returncode == local_worker.CANNOT_START
                if self._failed_starts > _MOST_FAILED_STARTS:
                    raise JobError("The local workers cannot start. Their own messages, above, say why.")
                _end(process)
                self._processes[index] = self._start()
                self._send_address(self._processes[index])

    def close(self) -> None:
        for process in self._processes:
            process.kill()
        for process in self._processes:
            _end(process)

    def _start(self) -> "subprocess.Popen[bytes]":
        try:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", local_worker.__name__],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                env={
                    **_ONE_THREAD,
                    **os.environ,
                    "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
                },
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            self.close()
            raise JobError(f"Cannot start a worker process: {error.strerror}. Ask for fewer workers.") from None

    def _send_address(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin
        # A worker that has just died is replaced on the next look.
        with suppress(OSError):
            process.stdin.write(f"{self._address}\n".encode())


def _end(process: "subprocess.Popen[bytes]") -> None:
    assert process.stdin
    process.stdin.close()
    process.wait()
