"""Takes over a folder that an earlier version wrote."""

import ast
import contextlib
from dataclasses import replace

from actors.catalogue import Reference
from sweep.plan.grid import Losses
from sweep.plan.planner import Plan
from sweep.store.folder import Folder
from sweep.store.parts import DamagedError, open_part, part_names, write_part
from sweep.store.schema import FORMAT_VERSION, SCHEMAS


def migrate(folder: Folder) -> None:
    """Give old parts today's columns, before new ones join them: other tools need all files to be alike.

    The new columns are null. If this is cut short, readers take one of a part's two copies.
    """
    for part in (open_part(folder, name) for name in part_names(folder)):
        if part.version < FORMAT_VERSION:
            write_part(folder, part.origins, part.detail, {kind: part.read(kind) for kind in SCHEMAS})
            for kind in SCHEMAS:  # `runs` first, which undoes the commit
                folder.remove(f"{kind}/{part.name}")


def with_stored_versions(plan: Plan, folder: Folder) -> Plan:
    """The plan, with each plug-in under the digest by which the folder already knows the same code.

    Version 0.1.0 spelt a plug-in's f-strings as its Python chose.
    """
    native = {found: found.fingerprint(ast.unparse) for found in plan.plugins}
    if all(found.version == version for found, version in native.items()):
        return plan
    stored: set[str] = set()
    for name in part_names(folder):
        with contextlib.suppress(DamagedError):  # the inventory reports it
            stored.update(open_part(folder, name).origins.values())

    def known(found: Reference) -> Reference:
        return replace(found, stored_version=native[found]) if native.get(found) in stored else found

    def table(losses: Losses) -> Losses:
        other = losses.opponent and replace(losses.opponent, algorithm=known(losses.opponent.algorithm))
        return replace(losses, family=known(losses.family), opponent=other) if losses.family else losses

    renamed = {losses: table(losses) for losses in {cell.losses for cell in plan.cells}}
    cells = [
        replace(cell, algorithm=known(cell.algorithm), losses=renamed[cell.losses]) for cell in plan.cells
    ]
    return replace(plan, cells=cells)
