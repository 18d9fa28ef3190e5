"""What a message suggests works when it is pasted, and gives the right figures. The files are made up."""

import json
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from sweep.cli.commands import app
from sweep.messages.errors import InputError

INPUTS = Path(__file__).parent / "inputs"


def inspect(*words):
    return json.loads(CliRunner().invoke(app, ["inspect", *words, "--json"], catch_exceptions=False).stdout)


def said(read, source, **options):
    try:
        return "\n".join(read(source, **options).notices)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("running_totals.csv", {"A": (4200, 229), "B": (4200, 202)}),
        ("daily_twin.csv", {"A": (4200, 229), "B": (4200, 202)}),
        ("totals_only.csv", {"A": (20_000, 1000), "B": (20_000, 2000)}),
        ("promotions.csv", {"1": (29, 1311.9), "2": (38, 1882.2), "3": (23, 1273.2)}),
        ("blank_is_zero.csv", {"never": (1000, 0), "rare": (1000, 5), "steady": (1000, 20)}),
        ("arm_control.csv arm_test.csv", {"arm_control": (10_063, 813), "arm_test": (10_063, 963)}),
        ("date_and_hour.csv", {"control": (26, 6), "exposed": (34, 8)}),
        ("two_time_columns.csv", {"A": (21, 7), "B": (19, 7)}),
        ("feature_as_trials.jsonl", {"1": (20, -10), "2": (20, -10)}),
        ("status_as_arm.csv", {"Spring": (1000, 50), "Summer": (2000, 60)}),
        ("duration_named_time.csv", {"Page 1": (10, 1793), "Page 2": (10, 1762)}),
    ],
)
def test_the_suggested_command_gives_the_right_figures(read, names, expected):
    command = re.search(r"sweep inspect (.*)", said(read, [INPUTS / name for name in names.split()]))[1]
    found = inspect(*shlex.split(command))
    figures = zip(found["arms"], found["counts"], found["means"], strict=True)
    assert {arm: (count, round(count * mean, 6)) for arm, count, mean in figures} == expected


def test_a_command_that_fails_is_not_printed(refusal):
    message = refusal("variant,click\n" + "a,1\nb,0\n" * 1000 + "a,maybe\n")
    assert "sweep inspect" not in message and "line 2002" in message


def test_a_gap_beside_zeros_is_not_taken_for_one(refusal):
    assert refusal("variant,click\n" + "a,1\nb,0\n" * 9 + "a,\n").endswith("--missing drop")


def test_users_do_not_make_the_rounds_of_a_table(read):
    log = read(INPUTS / "user_as_time.csv", arm="item_id", value="response")
    assert (log.decisions, log.K, log.user_column) == (160, 10, "user_id")


def test_a_long_word_is_suggested_whole(refusal):
    flags = re.search(r"\((--na .*?)\)\. ", refusal(INPUTS / "long_word.csv"))[1]
    assert inspect(str(INPUTS / "long_word.csv"), *shlex.split(flags))["T"] == 39


@pytest.mark.parametrize("feature", ["user_age", "session_length", "visits"])
def test_a_feature_is_not_taken_for_trials(refusal, feature):
    rows = "".join(f"{'ab'[row % 2]},{row % 7 + 1},{row % 3 // 2}\n" for row in range(30))
    assert "--trials" not in refusal(f"variant,{feature},converted\n{rows}")


def test_a_tally_of_outcomes_is_to_be_reshaped(read, refusal):
    message = refusal(INPUTS / "outcome_rows.csv")
    assert "Reshape" in message and "sweep inspect" not in message
    assert "Reshape" in read(INPUTS / "outcome_rows.csv", arm="Headline", value="Count").doubts[0]
    source = "arm,converted,n\nA,1,30\nA,0,970\nB,1,10\nB,0,990\n"
    assert "Reshape" in read(source, arm="arm", value="converted", trials="n").doubts[0]


def test_steady_traffic_is_no_code_for_missing(read):
    options = {"arm": "variant", "value": "conversions", "trials": "visitors", "values": "reward"}
    assert read(INPUTS / "split_90_10.csv", **options).notices == []


def test_a_vowpal_wabbit_log_needs_no_options(read):
    log = read(INPUTS / "cb.vw")
    assert (log.counts().tolist(), log.means().tolist()) == ([15, 15], [1 / 3, 1 / 3])


@pytest.mark.parametrize(
    ("header", "is_asked"),
    [
        ("label,spend,clicks", True),
        ("label,price,rating", True),
        ("label,x,revenue", True),
        ("experiment,x,y", True),
        ("label,clicks_a,clicks_b", False),
        ("subject,mixtral,gpt4", False),
        ("weekday,control,test", False),
        ("route,carrier_a,carrier_b", False),
    ],
)
def test_columns_that_may_be_metrics_raise_a_question(read, header, is_asked):
    source = header + "\n" + "red,11.5,2.5\nblue,3.5,17.5\n" * 4
    assert bool(read(source).question) == is_asked
    assert not read(source, form="wide").question
