"""`sweep list` puts each algorithm under what it is for."""

import re

from support import ROOT
from support.built_ins import ALGORITHMS, CONTEXTUAL

from sweep.cli.listing import GROUPS, OTHERS, print_library
from sweep.spec.library import Library


def test_each_name_stands_once_under_its_heading(capsys):
    print_library(Library([ROOT / "examples/plugins/my_exp3.py"]))
    _, *parts = re.split(r"(?m)^(\S.*)$", capsys.readouterr().out)
    groups = {
        heading: re.findall(r"(?m)^  (\w+):", text)
        for heading, text in zip(parts[::2], parts[1::2], strict=True)
    }
    assert sorted(name for heading in GROUPS.values() for name in groups[heading]) == sorted(
        ALGORITHMS + CONTEXTUAL
    )
    assert {"discounted_ucb", "exp3_s"} <= set(groups[GROUPS["changing"]])
    assert groups[OTHERS] == ["my_exp3"]
    assert groups["Loss families"] == [found.name for found in Library().all("family")]
