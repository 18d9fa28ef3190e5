"""A section of `losses` that names a family."""

from collections.abc import Mapping, Sequence
from typing import Any

from actors.engine.job import describe
from actors.parameter import configured
from sweep.messages.labels import label
from sweep.plan.grid import Losses
from sweep.spec.library import Library
from sweep.spec.problems import KeyProblem, about
from sweep.spec.schema import SpecDocument, arms_axis, rounds_axis
from sweep.spec.settings import axes_of, label_of, resolve, spec_keys, with_defaults

SIZES = {"K": arms_axis, "T": rounds_axis}


class FamilySection:
    def __init__(self, document: SpecDocument, section: Mapping[str, Any], library: Library) -> None:
        self.family, self.own_K = library.find("family", section["family"]), "K" in section
        owner = self.family.load()
        others = ("family", *SIZES, *spec_keys(owner, "label"))
        self.axes: dict[str, Sequence[Any]] = {**axes_of(owner, section, others)}
        self.label = label_of(section, owner)
        for key, parse in SIZES.items():
            with about(key):
                self.axes[key] = (parse(section[key]) if key in section else getattr(document.spec, key)) or [
                    None
                ]
        self.table_seeds, self.shard_rows = document.spec.tables, document.spec.shard_rows
        self.notices: list[str] = []

    def at(self, written: dict[str, Any]) -> Losses:
        owner, size = self.family.load(), {key: written.pop(key) for key in SIZES}
        if counted := owner.count_arms(with_defaults(owner, written)):
            if self.own_K and size["K"] != counted:
                raise KeyProblem(f"is {size['K']}, but the lists give {counted} arms. Leave it out.", "K")
            if counted < 2:
                raise ValueError("there must be at least two arms. Put their numbers in one list.")
            size["K"] = counted
        for key in (key for key in SIZES if not size[key]):
            raise KeyProblem(f"a family needs {key}. Set it at the top of the spec, or in this section.", key)
        values = resolve(owner, written, size)
        try:
            configured(owner, size | values).check()
        except Exception as error:
            cause = error if isinstance(error, ValueError) else describe(error)
            raise ValueError(f"{label(self.family.name, values, **size)}: {cause}.") from None
        name, K, T = self.family.name, size["K"], size["T"]
        return Losses(
            name, written, K, T, self.shard_rows, self.table_seeds, self.family, values, label=self.label
        )
