"""Vowpal Wabbit's text logs for contextual bandits, whose labels are action:cost:probability."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.tables.formats.text import Block
from sweep.tables.grid import Chunk, Grid

_NUMBER = r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?"
_LABEL = rf"(?:^|\s)(?P<action>[0-9]+):(?P<cost>{_NUMBER}):(?P<probability>{_NUMBER})(?:\s|$)"
_OPTIONS = {"form": "log", "arm": "action", "value": "cost", "propensity": "probability", "values": "loss"}


def is_vowpal_wabbit(text: str) -> bool:
    lines = [line for line in text[: 2**18].split("\n", 200)[:-1] if line.strip()]
    labels = [line.partition("|")[0] for line in lines if "|" in line]
    # A table with pipes may begin with a time, but no probability is over 1.
    found = [label for label in map(re.compile(_LABEL).search, labels) if label]
    is_chance = (re.fullmatch(r"0?\.\d+|1(\.0*)?|[\d.]+[eE]-\d+", label["probability"]) for label in found)
    return 2 * len(labels) > len(lines) and 2 * sum(map(bool, is_chance)) > len(found)


def open_vowpal_wabbit(
    name: str, blocks: Iterator[Block], locate: Callable[[int], str], notices: list[str]
) -> Grid:
    """Either each line is a decision (--cb), or each has a line for every action on offer (--cb_adf).

    In the second kind, the label is on the line of the chosen action, whose features then name the arm.
    """

    def chunks() -> Iterator[Chunk]:
        has_action_lines = None
        for block in blocks:
            text = pl.Series(block.text.split("\n")[:-1], dtype=pl.String).str.strip_chars()
            parts = text.str.splitn("|", 2).struct.rename_fields(["label", "features"]).struct.unnest()
            labels = parts["label"].str.extract_groups(_LABEL).struct.unnest()
            is_labelled = labels["action"].is_not_null()
            is_bare = (
                parts["label"].str.contains(r"^(?:shared\b[^:]*|[^:]*)$") & parts["features"].is_not_null()
            )
            if (is_odd := ~(is_labelled | is_bare | (text == ""))).any():
                raise InputError(
                    f"{locate(block.first_line + is_odd.arg_true()[0])}: this is not "
                    "action:cost:probability, a bar and features, as the other lines are. Correct or remove "
                    "the line."
                )
            if has_action_lines is None:
                has_action_lines = "\n\n" in block.text.strip() and 2 * is_bare.sum() >= is_labelled.sum()
                notices.append(
                    "This was read as a log of Vowpal Wabbit's, in which a lower cost is better. "
                    + (
                        "Each arm is named by its features."
                        if has_action_lines
                        else "Its features are not used."
                    )
                )
            if has_action_lines:
                labels = labels.with_columns(action=parts["features"].str.replace_all(r"\s+", " "))
            # A decision with no label is kept, so that it counts as missing.
            is_kept = is_labelled if has_action_lines else text != ""
            yield Chunk(np.flatnonzero(is_kept) + block.first_line, labels.filter(is_kept).get_columns())

    return Grid(name, ["action", "cost", "probability"], chunks(), locate, notices, log_options=_OPTIONS)
