"""`manifest.json` says whose a folder is and what was last asked of it; `status.json`, how that went."""

import json
from typing import Any

from sweep.messages.errors import InputError
from sweep.store.folder import LOCK, UNFINISHED, Folder
from sweep.store.parts import part_names, refuse_newer

MANIFEST, STATUS = "manifest.json", "status.json"
PRODUCT = "bandit-sweep"
TUNING = "tuning"  # the results folder that `advise` fills first, inside its own
HARMLESS = {LOCK, TUNING, "lost+found", ".DS_Store", ".gitkeep"}


def find_manifest(folder: Folder) -> dict[str, Any] | None:
    """The manifest, or None if the folder is free for a first one. Refuses any other folder."""
    names = folder.names()
    manifest = read_json(folder, MANIFEST)
    if isinstance(manifest.get("format_version"), int) and manifest.get("product") == PRODUCT:
        refuse_newer(folder, manifest["format_version"])
        manifest["cells"] = [{"delay": 0} | cell for cell in manifest.get("cells", [])]  # version 1 has none
        return manifest
    # Parts without a readable manifest are ours: they carry their own format version, and it can be rebuilt.
    others = [name for name in names if name not in HARMLESS and not name.startswith(UNFINISHED)]
    if others and (manifest or not _has_parts(folder)):
        raise InputError(
            f"{folder} is not a results folder: it holds other files, such as {others[0]!r}. "
            "It was left untouched. Name a folder that a sweep wrote, or a new one."
        )
    return None


def read_manifest(folder: Folder) -> dict[str, Any]:
    if manifest := find_manifest(folder):
        return manifest
    if _has_parts(folder):
        raise InputError(f"{folder}/{MANIFEST} is damaged or missing. Run the sweep again to rebuild it.")
    raise InputError(f"There are no results in {folder}. Name the folder that `sweep run` printed.")


def searched_cells(manifest: dict[str, Any]) -> list[str]:
    """The `cell_id`s that searches have played in a folder: their trials, and their winners' fresh runs."""
    winners = (search["result"] for search in manifest.get("searches", []) if search["result"])
    return [*manifest.get("trials", []), *winners]


def read_json(folder: Folder, name: str) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        content = json.loads(folder.read(name) or b"{}")
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}


def _has_parts(folder: Folder) -> bool:
    try:
        return bool(part_names(folder))
    except InputError:
        return False
