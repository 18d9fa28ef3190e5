"""A part: some finished runs, as one Parquet file of the same name in each of the results' folders.

The file in `runs` is written last, and is the commit. It is named after its own checksum, and its metadata
holds the checksums of the others, the versions of the algorithm and the losses that made it, and the detail
in which its runs are kept.
"""

import hashlib
import io
import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

import polars as pl

from actors.fingerprint import is_built_in
from sweep.messages.errors import InputError, SweepError
from sweep.plan.detail import Detail
from sweep.store.folder import Folder
from sweep.store.schema import FORMAT_VERSION, SCHEMAS

PART_NAME = re.compile(r"[0-9a-f]{24}\.parquet")
METADATA_KEY = "bandit-sweep"


class DamagedError(SweepError):
    def __init__(self, folder: Folder, name: str) -> None:
        self.file = f"{folder}/{name}"
        super().__init__(f"{self.file} is damaged or missing. Run the sweep again to repair it.")


@dataclass(frozen=True)
class Part:
    folder: Folder
    name: str
    origins: Mapping[str, str]
    checksums: Mapping[str, str]
    version: int
    detail: Detail
    repeats: Mapping[str, pl.Series] = field(default_factory=dict)  # `run_id`s, under "runs" and "traces"

    def outdated_by(self, versions: Mapping[str, str]) -> list[str]:
        """Its origins that have another version. A plug-in is no version of the built-in of its name."""
        return [
            what
            for what, was in self.origins.items()
            if (now := versions.get(what, was)) != was and is_built_in(what, now) == is_built_in(what, was)
        ]

    def data(self, kind: str) -> bytes:
        data = self.folder.read(f"{kind}/{self.name}")
        if data is None and self.name not in part_names(self.folder):  # a later sweep has replaced the part
            data = self.folder.read(f"superseded/{kind}/{self.name}")
            if data is None:
                raise SweepError(f"A sweep has rewritten {self.folder} since it was loaded. Load it again.")
        if data is None or _checksum(data) != self.checksums[kind]:
            raise DamagedError(self.folder, f"{kind}/{self.name}")
        return data

    def read(self, kind: str, columns: list[str] | None = None) -> pl.DataFrame:
        """Its rows of this kind, in today's columns, less those of the runs in `repeats`."""
        schema, columns = SCHEMAS[kind], columns or SCHEMAS[kind].names()
        if kind not in self.checksums:
            return schema.to_frame().select(columns)
        rows = pl.scan_parquet(self.data(kind))
        if self.version < FORMAT_VERSION:
            is_file = any(what.startswith("file ") for what in self.origins)
            values = {"source": "file" if is_file else "family", "delay": 0}
            absent = schema.keys() - rows.collect_schema().keys()
            rows = rows.with_columns(**{name: pl.lit(values.get(name), schema[name]) for name in absent})
        if (repeats := self.repeats.get(_owner(kind))) is not None:
            rows = rows.filter(~pl.col("run_id").is_in(repeats.implode()))
        return rows.select(columns).collect()


def each_run_once(parts: Sequence[Part], kind: str = "runs") -> list[Part]:
    """The parts, each with the `repeats` that it must leave out so that no rows of this kind come twice.

    Runs repeat when folders are put together, when a sweep is killed while it replaces a part, and when
    they are computed again in more detail. Of a run's copies, the one with the most detail counts.
    """
    kind, found = _owner(kind), list(parts)
    rivals = defaultdict(list)  # copies of a run have the same origins
    for index in sorted(range(len(parts)), key=lambda n: (parts[n].detail.richness, parts[n].version))[::-1]:
        if kind in parts[index].checksums:
            rivals[tuple(parts[index].origins.items())].append(index)
    for indices in (indices for indices in rivals.values() if indices[1:]):
        held = (parts[n].read(kind, ["run_id"]).with_columns(index=n) for n in indices)
        ids = pl.concat(rows.unique() if kind == "traces" else rows for rows in held)
        for (index,), rows in ids.filter(~pl.col("run_id").is_first_distinct()).group_by("index"):
            found[index] = replace(parts[index], repeats={**parts[index].repeats, kind: rows["run_id"]})
    return found


def _owner(kind: str) -> str:
    """A run's other rows are in the part that has the run. Only its trace may have been added later."""
    return "traces" if kind == "traces" else "runs"


def part_names(folder: Folder, kind: str = "runs") -> list[str]:
    return [name for name in folder.names(kind) if PART_NAME.fullmatch(name)]


def open_part(folder: Folder, name: str) -> Part:
    data, checksum = folder.read(f"runs/{name}"), name.removesuffix(".parquet")
    if data is None or _checksum(data) != checksum:
        raise DamagedError(folder, f"runs/{name}")
    about = json.loads(pl.read_parquet_metadata(data)[METADATA_KEY])
    refuse_newer(folder, about["format_version"])
    detail = Detail.from_json(about.get("detail", {"legacy": True}))
    checksums = about["checksums"] | {"runs": checksum}
    return Part(folder, name, about["origins"], checksums, about["format_version"], detail)


def open_parts(folder: Folder) -> list[Part]:
    """All the parts, also while a sweep replaces some."""
    while True:
        names = part_names(folder)
        try:
            return [open_part(folder, name) for name in names]
        except DamagedError:
            if part_names(folder) == names:
                raise


def write_part(
    folder: Folder, origins: Mapping[str, str], detail: Detail, frames: Mapping[str, pl.DataFrame]
) -> None:
    files = {kind: _parquet(frame) for kind, frame in frames.items() if kind != "runs" and len(frame)}
    checksums = {kind: _checksum(data) for kind, data in files.items()}
    about = {"format_version": FORMAT_VERSION, "origins": origins, "checksums": checksums}
    files["runs"] = _parquet(frames["runs"], {METADATA_KEY: json.dumps(about | {"detail": asdict(detail)})})
    name = f"{_checksum(files['runs'])}.parquet"
    try:
        for kind, data in files.items():
            folder.write(f"{kind}/{name}", data)
    except SweepError:
        if folder.path:  # give a full disk its room back
            for kind in reversed(files):
                folder.remove(f"{kind}/{name}")
        raise


def set_aside(folder: Folder, name: str, place: str) -> None:
    """Move a part out of the results, and keep it."""
    for kind in SCHEMAS:  # `runs` first, which undoes the commit
        folder.move(f"{kind}/{name}", f"{place}/{kind}/{name}")


def refuse_newer(folder: Folder, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, and this bandit-sweep knows versions up to "
            f"{FORMAT_VERSION}. Upgrade it. The folder was left untouched."
        )


def _parquet(frame: pl.DataFrame, metadata: dict[str, str] | None = None) -> bytes:
    buffer = io.BytesIO()
    frame.write_parquet(buffer, compression="zstd", compression_level=1, metadata=metadata)
    return buffer.getvalue()


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]
