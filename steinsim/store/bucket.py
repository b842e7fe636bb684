"""The files of a store on S3, where each question costs a request."""

import hashlib
from contextlib import suppress

import fsspec

from steinsim.errors import StoreError


def _tag(data: bytes) -> str:
    """The ETag that S3 gives to such a file, unless the bucket encrypts with keys of its own."""
    return hashlib.md5(data, usedforsecurity=False).hexdigest()


class Bucket:
    def __init__(self, root: str) -> None:
        self.root = root
        try:
            # With any concurrency, s3fs asks for a file's size before it reads it.
            self._s3 = fsspec.filesystem(
                "s3", use_listings_cache=False, skip_instance_cache=True, max_concurrency=1
            )
        except ImportError:
            raise StoreError(
                "a store on S3 needs s3fs: install steinsim with its extra [s3]"
            ) from None

    def names(self, folder: str) -> list[str]:
        found = self._s3.ls(f"{self.root}/{folder}".rstrip("/"), detail=False)
        return [name for path in found if (name := path.rpartition("/")[2])]

    def exists(self, key: str) -> bool:
        return bool(self._s3.exists(f"{self.root}/{key}"))

    def read(self, key: str) -> bytes:
        return bytes(self._s3.cat_file(f"{self.root}/{key}"))

    def holds(self, key: str, data: bytes) -> bool:
        with suppress(FileNotFoundError):
            return self.read(key) == data
        return False

    def write(self, key: str, data: bytes) -> None:
        self._s3.pipe_file(f"{self.root}/{key}", data)

    def delete_file(self, key: str) -> None:
        self._s3.rm_file(f"{self.root}/{key}")

    def delete(self, key: str) -> None:
        # s3fs's `rm` would take [ * and ? in the path as a pattern, and drop the errors.
        for path in self._s3.find(f"{self.root}/{key}"):
            self._s3.rm_file(path)


class ListedBucket(Bucket):
    """For the holder of the lock: no one else changes the store, so one listing tells it all."""

    def __init__(self, bucket: Bucket) -> None:
        self.root = bucket.root
        self._s3 = bucket._s3
        # Threads share it, so a loop goes over a copy.
        self._tags = {
            path.removeprefix(f"{self.root}/"): found.get("ETag", "").strip('"')
            for path, found in self._s3.find(self.root, detail=True).items()
        }

    def _below(self, folder: str) -> list[str]:
        start = f"{folder}/" if folder else ""
        return [key.removeprefix(start) for key in self._tags.copy() if key.startswith(start)]

    def names(self, folder: str) -> list[str]:
        return sorted({path.partition("/")[0] for path in self._below(folder)} - {""})

    def exists(self, key: str) -> bool:
        return key in self._tags or bool(self._below(key))

    def read(self, key: str) -> bytes:
        if key not in self._tags:
            raise FileNotFoundError(key)
        return super().read(key)

    def holds(self, key: str, data: bytes) -> bool:
        return self._tags.get(key) == _tag(data) or super().holds(key, data)

    def write(self, key: str, data: bytes) -> None:
        super().write(key, data)
        self._tags[key] = _tag(data)

    def delete_file(self, key: str) -> None:
        if key in self._tags:
            super().delete_file(key)
            del self._tags[key]

    def delete(self, key: str) -> None:
        for path in [key, *(f"{key}/{below}" for below in self._below(key))]:
            self.delete_file(path)
