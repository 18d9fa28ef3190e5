"""Takes over a folder that an earlier version wrote."""

import ast
import contextlib
from dataclasses import replace

from actors.catalogue import Reference
from actors.fingerprint import portable_unparse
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

    Version 0.1.0 spelt a plug-in's f-strings as its Python chose. It also gave a plain policy the same seed
    on every table, which is right only on table 0: such runs stay while there is no other table.
    """
    earlier = {
        found: {
            found.fingerprint(each, one_seed_for_all_tables=True) for each in (ast.unparse, portable_unparse)
        }
        for found in plan.plugins
    }
    if all(versions == {found.version} for found, versions in earlier.items()):
        return plan
    stored: set[str] = set()
    beyond_table_0: set[str] = set()
    for name in part_names(folder):
        with contextlib.suppress(DamagedError):  # the inventory reports it
            part = open_part(folder, name)
            stored.update(versions := set(part.origins.values()))
            if any(versions & old for old in earlier.values()):
                beyond_table_0 |= versions if part.read("runs", ["table_seed"])["table_seed"].max() else set()
    for cell in plan.cells:
        if cell.losses.table_seeds[-1]:
            beyond_table_0 |= earlier.get(cell.algorithm, set())

    def known(found: Reference) -> Reference:
        usable = (earlier.get(found, set()) & stored) - {found.version}
        usable -= beyond_table_0 if usable and found.is_seeded_policy else set()
        return replace(found, stored_version=min(usable)) if usable else found

    def table(losses: Losses) -> Losses:
        other = losses.opponent and replace(losses.opponent, algorithm=known(losses.opponent.algorithm))
        return replace(losses, family=known(losses.family), opponent=other) if losses.family else losses

    renamed = {losses: table(losses) for losses in {cell.losses for cell in plan.cells}}
    cells = [
        replace(cell, algorithm=known(cell.algorithm), losses=renamed[cell.losses]) for cell in plan.cells
    ]
    return replace(plan, cells=cells)
