"""Where a sweep is tracked. MLflow itself is imported only when a client is asked for."""

import functools
import itertools
import logging
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock

from actors.cache import cache_folder, lock_error
from actors.fingerprint import digest
from sweep.messages.errors import InputError
from sweep.messages.notices import notice
from sweep.store.folder import Folder
from sweep.tracking.database import (
    ARTIFACTS,
    close_connections,
    prepare_given,
    prepare_own,
    sqlite_path,
    sqlite_uri,
)

DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
SERVERS = ("http", "https", "databricks", "azureml", "arn")
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
MAX_NAME_LENGTH = 250


class Destination:
    """The URI that is given, else MLFLOW_TRACKING_URI, else SQLite on the local disk."""

    def __init__(self, folder: Folder, uri: str | None = None, tell: Callable[[str], None] = notice) -> None:
        self.folder, self.given = folder, uri or os.environ.get("MLFLOW_TRACKING_URI") or None
        self.tell = tell
        if self.given and not self.given.startswith(DATABASES + SERVERS):
            example = "http://HOST:5000 or sqlite:///mlflow.db"
            raise InputError(
                f"The tracking URI {self} is neither a server nor a database. Use one like {example}."
            )

    def __str__(self) -> str:
        if not self.given:
            return str(self.database)
        return self.given if self.given.startswith("sqlite") else re.sub(r"//[^/]*@", "//", self.given)

    @functools.cached_property
    def database(self) -> Path:
        """The default store. It is in the cache if the folder cannot hold it: on S3, or someone else's."""
        if self.folder.path:
            own = self.folder.path.resolve() / "mlflow.db"
            needed = (own.parent, own, own.with_name("mlflow.db.lock"))
            if sqlite_uri(own) and all(os.access(path, os.W_OK) or not path.exists() for path in needed):
                return own
        return cache_folder("mlflow") / digest(self.folder.root) / "mlflow.db"

    @property
    def uri(self) -> str:
        if uri := self.given or sqlite_uri(self.database):
            return uri
        raise InputError(f"SQLAlchemy cannot open {self.database}. Upgrade it, or set BANDIT_SWEEP_CACHE.")

    @property
    def is_server(self) -> bool:
        return bool(self.given and self.given.startswith(SERVERS))

    @property
    def artifacts(self) -> str | None:
        """Where a new experiment keeps its reports. A server decides that itself."""
        if self.is_server:
            return None
        return ((sqlite_path(self.uri) or self.database).parent / ARTIFACTS).as_uri()

    def experiment_names(self, name: str) -> Iterator[str]:
        """A sweep's name, and those to use in its place: a deleted experiment keeps its own."""
        if self.uri.startswith("databricks") and not name.startswith("/"):  # there it is a workspace's path
            name = "/Shared/" + name.replace("/", "-")
        yield (name := name[:MAX_NAME_LENGTH])
        yield from (f"{name} ({number})" for number in itertools.count(2))

    def lock(self) -> FileLock:
        """Held by whoever writes this folder's runs to MLflow."""
        if not self.given:
            self.database.parent.mkdir(parents=True, exist_ok=True)
            if not lock_error(beside := Path(f"{self.database}.lock")):
                return FileLock(beside)
        return FileLock(cache_folder("mlflow") / f"{digest(self.folder.root, self.uri)}.lock")

    def client(self) -> Any:
        os.environ.update(QUIET)
        from mlflow import MlflowClient

        logging.getLogger("mlflow").setLevel(logging.ERROR)
        logging.getLogger("alembic").setLevel(logging.ERROR)
        if not self.given:
            prepare_own(self.database, self.tell)
        elif not self.is_server:
            prepare_given(self.uri, str(self))
        if self.uri.startswith("sqlite"):
            close_connections(self.uri)
        return MlflowClient(self.uri, registry_uri=self.uri)
