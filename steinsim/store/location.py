"""Where a store lives, in a folder or on S3: whole small documents, and zarr arrays."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec
import zarr
from zarr.storage import FsspecStore, LocalStore, StorePath

from steinsim.errors import SteinsimError, StoreError

StoreLike = str | os.PathLike[str]
UNFINISHED = ".partial"  # zarr's suffix too, for a file that is not yet renamed into place


class Location:
    def __init__(self, store: StoreLike) -> None:
        if not isinstance(store, str | os.PathLike) or not os.fspath(store):
            raise StoreError(f"a store is a folder's path or an s3:// address, not {store!r}")
        self.name = os.fspath(store)
        self.is_local = "://" not in self.name
        if self.is_local:
            self.root = Path(self.name).expanduser().absolute().as_posix()
            self._files, self._zarr = fsspec.filesystem("file"), LocalStore(self.root)
        elif self.name.startswith("s3://"):
            self.root = self.name.removeprefix("s3://").rstrip("/")
            options = {"use_listings_cache": False, "skip_instance_cache": True}
            try:
                self._files = fsspec.filesystem("s3", **options)
            except ImportError:
                raise StoreError(
                    "a store on S3 needs s3fs: install steinsim with its extra [s3]"
                ) from None
            self._zarr = FsspecStore.from_url(self.name.rstrip("/"), options)  # type: ignore[assignment]
        else:
            raise StoreError(
                f"cannot use {self.name}: a store is a folder's path or an s3:// address"
            )

    @contextmanager
    def reporting(self, action: str) -> Iterator[None]:
        """Turn a failure of the disk or the network into one message."""
        try:
            yield
        except SteinsimError:
            raise
        except Exception as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            remedy = "; what is stored is safe, so mend that and run again" * (action == "write")
            raise StoreError(f"cannot {action} {self.name}: {cause}{remedy}") from error

    def names(self, folder: str = "") -> list[str]:
        with self.reporting("read"):
            if self.is_local:
                path = Path(self.root, folder)
                return os.listdir(path) if path.exists() else []
            with suppress(FileNotFoundError):
                found = self._files.ls(f"{self.root}/{folder}".rstrip("/"), detail=False)
                return [name for path in found if (name := path.rpartition("/")[2])]
        return []

    def read(self, key: str) -> dict[str, Any] | None:
        """A JSON document; None if there is none, and empty if it is damaged."""
        with self.reporting("read"):
            try:
                document = json.loads(self._files.cat_file(f"{self.root}/{key}"))
            except FileNotFoundError:
                return None
            except ValueError:
                return {}
        return document if isinstance(document, dict) else {}

    def write(self, key: str, document: dict[str, Any], durable: bool = False) -> None:
        """Replace a JSON document at once. A durable one also survives a power cut."""
        data = json.dumps(document, allow_nan=False).encode()
        with self.reporting("write"):
            if not self.is_local:
                self._files.pipe_file(f"{self.root}/{key}", data)
                return
            path = Path(self.root, key)
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}{UNFINISHED}")
            try:
                with draft.open("wb") as file:
                    file.write(data)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def delete(self, key: str) -> None:
        with self.reporting("write"), suppress(FileNotFoundError):
            self._files.rm_file(f"{self.root}/{key}")

    def remove_unfinished(self) -> None:
        """Delete what a killed writer left half written. Only the holder of the lock may."""
        if self.is_local:
            with self.reporting("write"):
                for path in Path(self.root).rglob(f"[!.]*.{'[0-9a-f]' * 32}{UNFINISHED}"):
                    path.unlink(missing_ok=True)

    def array(self, key: str, metadata: dict[str, Any]) -> zarr.Array:
        """The array with this metadata, whatever its own zarr.json says at the moment."""
        return zarr.Array.from_dict(StorePath(self._zarr, key), metadata)


def group_document(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}
