"""A store's files on S3. The writer's lock is a lease that it keeps renewing."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

import boto3
import psutil
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from mcdist.errors import StoreError, log
from mcdist.store.files import LOCK, Files

LEASE_SECONDS = 20
_RENEWAL_SECONDS = 2
_CONFLICTS = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")


class _Object(NamedTuple):
    content: bytes
    tag: str
    age: float  # by the server's clock


class S3Files(Files):
    def __init__(self, location: str) -> None:
        self.location = location
        self._bucket, _, folder = location.removeprefix("s3://").strip("/").partition("/")
        self._prefix = f"{folder}/" if folder else ""
        config = Config(connect_timeout=5, read_timeout=20, retries={"mode": "standard"})
        with _as_os_error():
            self._client = boto3.Session().client("s3", config=config)
        self._lease = b""
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_lease, daemon=True)

    def _at(self, key: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + key}

    def _get(self, key: str) -> _Object | None:
        with _as_os_error(), suppress(self._client.exceptions.NoSuchKey):
            reply = self._client.get_object(**self._at(key))
            # Some servers send the date twice.
            now = parsedate_to_datetime(reply["ResponseMetadata"]["HTTPHeaders"]["date"].partition("GMT")[0] + "GMT")
            return _Object(reply["Body"].read(), reply["ETag"], (now - reply["LastModified"]).total_seconds())
        return None

    def _pages(self, folder: str, **options: str) -> list[Any]:
        prefix = self._prefix + (f"{folder}/" if folder else "")
        with _as_os_error():
            paginator = self._client.get_paginator("list_objects_v2")
            return list(paginator.paginate(Bucket=self._bucket, Prefix=prefix, **options))

    def read(self, key: str) -> bytes | None:
        found = self._get(key)
        return found.content if found else None

    def write(self, contents: Mapping[str, bytes]) -> None:
        with _as_os_error():
            for key, content in contents.items():
                self._client.put_object(**self._at(key), Body=content)

    def replace(self, key: str, old: bytes | None, new: bytes) -> None:
        found = self._get(key)
        if (found and found.content) != old or (key != LOCK and self._released.is_set()):
            raise self.in_use()
        with _as_os_error():
            try:
                condition = {"IfMatch": found.tag} if found else {"IfNoneMatch": "*"}
                self._client.put_object(**self._at(key), Body=new, **condition)
            except ClientError as error:
                if error.response["Error"]["Code"] not in _CONFLICTS:
                    raise
                # A retry conflicts with its own first try if only the answer was lost.
                if self.read(key) != new:
                    raise self.in_use() from None

    def names(self, folder: str) -> list[str]:
        pages = self._pages(folder, Delimiter="/")
        files = [item["Key"] for page in pages for item in page.get("Contents", [])]
        folders = [item["Prefix"][:-1] for page in pages for item in page.get("CommonPrefixes", [])]
        return sorted({key.rpartition("/")[2] for key in files + folders} - {""})

    def remove(self, key: str) -> None:
        inside = [item["Key"] for page in self._pages(key) for item in page.get("Contents", [])]
        with _as_os_error():
            for name in inside or [self._prefix + key]:
                self._client.delete_object(Bucket=self._bucket, Key=name)

    def lock(self) -> None:
        first = lease = self._get(LOCK)
        deadline, is_announced = time.monotonic() + LEASE_SECONDS, False
        while first and lease and _may_be_alive(lease) and time.monotonic() < deadline:
            if lease.tag != first.tag:
                raise self.in_use()
            if lease.age > 2 * _RENEWAL_SECONDS and not is_announced:
                log.warning(f"Waiting up to {LEASE_SECONDS} s for the last writer's lease to run out.")
                is_announced = True
            time.sleep(0.5)
            lease = self._get(LOCK)
        self._renew(lease.content if lease else None)
        self._renewer.start()

    def _renew(self, old: bytes | None) -> None:
        lease = json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "nonce": uuid.uuid4().hex}).encode()
        self.replace(LOCK, old, lease)
        self._lease = lease

    def _keep_lease(self) -> None:
        while not self._released.wait(_RENEWAL_SECONDS):
            try:
                self._renew(self._lease)
            except OSError:
                continue
            except StoreError:
                self._released.set()

    def unlock(self) -> None:
        self._released.set()
        self._renewer.join(_RENEWAL_SECONDS)
        with suppress(OSError):
            if self.read(LOCK) == self._lease:
                self.remove(LOCK)

    def is_locked(self) -> bool:
        lease = self._get(LOCK)
        return lease is not None and _may_be_alive(lease)


def _may_be_alive(lease: _Object) -> bool:
    with suppress(ValueError, KeyError, TypeError):
        holder = json.loads(lease.content)
        if holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["pid"]):
            return False
    return lease.age < LEASE_SECONDS


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (BotoCoreError, ClientError, ValueError) as error:
        raise OSError(f"{error} (check the bucket, the AWS credentials and AWS_ENDPOINT_URL)") from error
