"""Where a job runs."""

import os
import re
from dataclasses import dataclass
from typing import Any

from mcdist.errors import InputError, located
from mcdist.experiment import values

MAX_LOCAL_WORKERS = 1024


@dataclass
class Placement:
    """At most one is set. With none, there is a local worker for each core."""

    client: Any = None
    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} both say where to run. Give only one.")
        if self.workers is not None:
            with located("workers"):
                self.workers = values.count(self.workers, most=MAX_LOCAL_WORKERS)
        if self.scheduler is not None and not re.fullmatch(r"(\w+://)?\S+:\d{1,5}/?", str(self.scheduler)):
            raise InputError(f"scheduler: {self.scheduler!r} is not an address. Write it like tls://host:8786.")
        if self.client is not None and (not hasattr(self.client, "submit") or not hasattr(self.client, "loop")):
            raise InputError(f"client: expected a distributed.Client, not {type(self.client).__name__}.")
        if self.client is not None and self.client.asynchronous:
            raise InputError("client: an asynchronous Client cannot run a job. Make one with asynchronous=False.")

    @property
    def options(self) -> list[str]:
        """For a command that runs in the same place."""
        chosen = {name: value for name, value in vars(self).items() if value is not None and name != "client"}
        return [word for name, value in chosen.items() for word in (f"--{name.replace('_', '-')}", str(value))]
