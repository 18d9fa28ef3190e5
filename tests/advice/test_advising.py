"""`sweep advise`, from a file to a learner."""

import json
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from support import ROOT, command, experiments
from support.logs import COLUMNS, WITH_CHANCES, drawn_log, lopsided_logger

import sweep

ROUNDS = 2000
LOG = {"arm": "arm", "value": "value", "values": "reward"}


def advise(source, out, **keywords):
    return sweep.advise(source, out, **{"workers": 0, "track": "none", **keywords})


def take_turns(seed=0):
    """Latencies in ms. Each route is the quicker one for 200 rounds at a time."""
    slow = np.arange(ROUNDS) // 200 % 2
    noise = np.random.default_rng(seed).normal(0, 3, (2, ROUNDS))
    return pl.DataFrame({"east": 100 + 60 * slow + noise[0], "<b>west</b>": 160 - 60 * slow + noise[1]})


def test_the_command_advises_in_the_files_units_and_leaves_a_learner(tmp_path):
    (table := take_turns()).write_csv(tmp_path / "routes.csv")
    done = command("advise", "routes.csv", "--values", "loss", cwd=tmp_path)
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    assert done.stdout.startswith("Deploy ") and len(done.stdout.splitlines()) < 30

    found = json.loads(command("advise", "routes.csv", "--values", "loss", "--json", cwd=tmp_path).stdout)
    held_out, folder = table[1400:], tmp_path / "results/routes-advice"
    assert found["verdict"] == "deploy" and [arm["standing"] for arm in found["arms"]] == ["contender"] * 2
    assert found["best_arm"] == "east" and found["beats"] == ["uniform", "best_fixed"]
    assert found["baselines"]["uniform"]["mean"] == pytest.approx(held_out.to_numpy().mean())
    assert found["baselines"]["best_fixed"]["mean"] == pytest.approx(held_out["east"].mean())
    (chosen,) = (each for each in found["candidates"] if each.items() >= found["choice"].items())
    assert 100 < chosen["mean"] < 115 and chosen["low"] < chosen["mean"] < chosen["high"]

    learner, paid = sweep.load_learner(folder / "learner.json"), []
    for row in held_out.iter_rows(named=True):
        decision = learner.decide()
        paid.append(row[decision.arm])
        learner.observe(decision.id, paid[-1])
    runs = sweep.load(folder).runs.filter(algorithm=chosen["algorithm"])
    assert np.mean(paid) == pytest.approx(runs.filter(seed=0)["outcome"].item())
    assert runs["outcome"].mean() == pytest.approx(chosen["mean"]) and (folder / "mlflow.db").exists()

    page = (folder / "advice.html").read_text("utf-8")
    assert page.index("<svg") < page.index("<h2>") and "<b>west" not in page and "&lt;b&gt;west" in page
    assert "bound" not in page and "phase" not in page


@pytest.mark.parametrize("form", ["table", "log"])
def test_the_held_out_rows_never_change_the_choice(tmp_path, form):
    """Not by their values, their range, or an arm that only they have."""
    if form == "table":
        rows, options = take_turns(), {"values": "loss"}
        others = [rows[1400:].reverse() * -50, rows[1400:] * 0]
    else:
        rows, options = drawn_log([0.2, 0.3, 0.6], ROUNDS, lopsided_logger), WITH_CHANCES
        others = [
            rows[1400:].with_columns(click=9 - 9 * pl.col("click")),
            drawn_log([0.9, 0.1, 0.1, 0.5], 600),
        ]

    def chosen(rows, name):
        advice = advise(rows, tmp_path / name, **options)
        settings = [(each["algorithm"], each["params"]) for each in advice.candidates]
        return advice.choice, settings, advice.baselines["uniform"]["mean"]

    *first, first_mean = chosen(rows, "first")
    for number, other in enumerate(others):
        *again, mean = chosen(pl.concat([rows[:1400], other]), str(number))
        assert again == first and mean != first_mean


def test_a_fixed_arm_is_kept_where_learning_adds_nothing(tmp_path):
    log = drawn_log([0.2, 0.5, 0.2], 6000, lopsided_logger)
    advice = advise(log, tmp_path, **WITH_CHANCES)
    assert advice.verdict == "best_fixed" and advice.rows_needed is advice.reason is None
    assert str(advice).startswith("Keep using arm 'b'") and "best_fixed" not in advice.beats
    held_out = log[4200:]
    weights = 1 / held_out["chance"]
    assert advice.baselines["logged"]["mean"] == pytest.approx(held_out["click"].mean())
    assert advice.baselines["uniform"]["mean"] == pytest.approx(
        weights.dot(held_out["click"]) / weights.sum()
    )
    assert "<table" in advice._repr_html_()


def test_a_small_lead_is_found_over_all_the_rows(tmp_path):
    advice = advise(drawn_log([0.2, 0.23], 12_000), tmp_path, holdout=0.1, **COLUMNS)
    assert advice.beats == [] and str(advice).startswith("Keep using arm 'b'. Over all the rows")
    assert 0 < advice.lead["low"] < 0.03 < advice.lead["high"]


def test_a_small_file_is_called_small(tmp_path):
    options = {"arm": "action", "value": "click", "propensity": "propensity", "values": "reward"}
    advice = advise(ROOT / "tests/tables/inputs/numbered_log.csv", tmp_path, **options)
    assert (advice.verdict, advice.reason) == ("shortlist", "too_few_rows")
    assert advice.beats == [] and "too small to tell" in str(advice) and "too short" in str(advice)


def test_a_beaten_arm_leaves_a_shortlist_that_is_shown_against_the_control(tmp_path):
    advice = advise(experiments.plain(0, (0.1, 0.2, 0.2), 3000), tmp_path, control="a", **LOG)
    assert isinstance(advice, sweep.Advice) and advice.verdict == "shortlist" and advice.rows_needed > 0
    assert [arm["standing"] for arm in advice.arms] == ["beaten", "contender", "contender"]
    assert all(each["against"] == "A" and 0 < each["low"] < 0.1 < each["high"] for each in advice.differences)
    assert advice.choice["algorithm"] == "thompson" and advice.best_arm != "A"
    assert json.loads((tmp_path / "advice.json").read_text()) == advice.as_dict()


def test_a_logger_that_knows_the_case_is_kept(tmp_path):
    random = np.random.default_rng(0)
    suits, is_right = random.integers(2, size=4000), random.random(4000) < 0.8
    log = {"arm": np.where(is_right, suits, 1 - suits), "chance": np.where(is_right, 0.8, 0.2)}
    log["click"] = (random.random(4000) < np.where(is_right, 0.6, 0.1)).astype(int)
    advice = advise(pl.DataFrame(log), tmp_path, **WITH_CHANCES)
    assert advice.verdict == "logged" and str(advice).startswith("Keep choosing as you did")


@pytest.mark.slow
def test_row_order_is_time_only_if_the_user_says_so(tmp_path):
    turn = np.arange(8000) // 400 % 2
    log = drawn_log(np.array([[0.9, 0.1], [0.1, 0.9]])[turn], 8000)
    unsaid, said = (advise(log, tmp_path, time=time, **COLUMNS) for time in (None, "none"))
    assert unsaid.verdict == "unclear" and "--time none" in unsaid.notes[0]
    assert said.verdict == "deploy" and "--wait" in said.notes[0]


def test_the_arms_are_compared_before_any_rule_is_played(tmp_path, monkeypatch, capsys):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("sweep.advice.rules.make_plan", interrupted)
    with pytest.raises(KeyboardInterrupt):
        advise(experiments.sorted_by(0), tmp_path, **LOG)
    assert "'B' clearly beats every other arm" in capsys.readouterr().err


def test_totals_alone_have_an_answer_and_a_learner(tmp_path):
    totals = pl.DataFrame({"arm": ["A", "B"], "n": [20_000] * 2, "value": [1000, 2000]})
    for _ in range(2):  # the folder is known for ours
        advice = advise(totals, tmp_path, trials="n", control="A", **LOG)
        assert str(advice).startswith("Switch to arm 'B'") and advice.gains == {}
    assert sweep.load_learner(tmp_path / "learner.json").decide().arm in "AB"
    assert "<table" in advice._repr_html_()


def test_a_stray_arm_is_set_aside_and_a_late_one_joins_the_learner(tmp_path):
    log = experiments.late_arm(0)[1::2]
    advice = advise(pl.concat([log[:1].with_columns(arm=pl.lit("stray")), log]), tmp_path, **LOG)
    assert (advice.verdict, advice.best_arm, advice.arms[3]["standing"]) == ("best_fixed", "C", "too_few")
    assert "Set aside, with too few rows to judge: 'stray'." in advice.notes
    assert advice.data["arms"] == list("ABC") and len(advice.learner().probabilities()) == 3
    assert advice.gains["uniform"]["mean"] is not None


@pytest.mark.slow
def test_a_wait_leaves_out_young_decisions_and_delays_the_rule(tmp_path):
    log = experiments.plain(0, rows=4000)
    young = int((log["time"] > log["time"].max() - timedelta(hours=36)).sum())
    advice = advise(log, tmp_path, wait="36h", missing="zero", **LOG)
    assert sum(arm["decisions"] for arm in advice.arms) == 4000 - young and advice.data["delay"] == young
    assert set(sweep.load(tmp_path).runs["delay"]) == {young}
    options = json.loads((tmp_path / "learner.json").read_text())["options"]
    assert (options["max_age"], options["expire_to"]) == (36 * 3600, 0)


def test_the_logged_baseline_of_counts_is_not_reweighted(tmp_path):
    day = pl.DataFrame(
        {"arm": list("AABB"), "n": [900, 100] * 2, "value": [270, 10] * 2, "p": [0.9, 0.1] * 2}
    )
    log = pl.concat(day.with_columns(day=number) for number in range(1, 11))
    advice = advise(log, tmp_path, trials="n", propensity="p", time="day", **LOG)
    assert advice.baselines["logged"]["mean"] == pytest.approx(0.28)
    assert advice.baselines["uniform"]["mean"] == pytest.approx(0.2)


@pytest.mark.slow
def test_a_learners_log_may_hold_a_value_that_it_clipped(tmp_path):
    learner = sweep.learner("exp3", arms=["a", "b"], scale=[0, 250])
    for ms in [*np.random.default_rng(0).uniform(20, 200, 300), 900]:
        learner.observe(learner.decide().id, ms)
    advice = advise(learner.log(), tmp_path, values="loss", scale=[0, 250])
    assert sum(arm["mean"] * arm["decisions"] for arm in advice.arms) == pytest.approx(
        learner.log()["value"].sum()
    )
    assert json.loads((tmp_path / "learner.json").read_text())["options"]["scale"] == [0, 250]


@pytest.mark.slow
def test_a_delay_costs_what_it_should(tmp_path):
    prompt, late = (advise(take_turns(), tmp_path, values="loss", delay=delay) for delay in (0, 150))
    assert "150 rounds late" in " ".join(str(late).split())
    assert late.gains["uniform"]["mean"] < prompt.gains["uniform"]["mean"] - 10


def test_a_learners_log_goes_straight_in_and_a_learner_in_use_is_kept(tmp_path):
    learner, random = sweep.learner("exp3", arms=["a", "b"], values="reward"), np.random.default_rng(0)
    for _ in range(ROUNDS):
        decision = learner.decide()
        learner.observe(decision.id, random.random() < {"a": 0.2, "b": 0.7}[decision.arm])
    assert advise(learner.log(), tmp_path, values="reward").best_arm == "b"
    learner.save(tmp_path / "learner.json")
    advise(learner.log(), tmp_path, values="reward")
    assert [sweep.load_learner(path).rounds for path in tmp_path.glob("superseded/learner*")] == [ROUNDS]


@pytest.mark.parametrize(
    ("source", "keywords", "message"),
    [
        (take_turns(), {}, "Is higher better, or lower"),
        (take_turns(), {"values": "loss", "holdout": 1}, "--holdout 1"),
        (take_turns(), {"values": "loss", "delay": -1}, "--delay"),
        (take_turns(), {"values": "loss", "hold_out": 0.2}, "holdout"),
        (take_turns()[:3], {"values": "loss"}, "too small to tell"),
        (np.eye(8, 1001), {"values": "loss"}, "1,000"),
        (take_turns(), {"values": "loss", "control": "eest"}, "no such arm. Did you mean 'east'"),
        (take_turns(), {"values": "loss", "sequential": "no"}, "True or False"),
        (take_turns(), {"values": "loss", "wait": "7d"}, "date or time"),
        (drawn_log([0.1, 0.1], 100), COLUMNS | {"wait": "7d"}, "date or time"),
        (experiments.plain(0, rows=100), LOG | {"wait": 7}, "with its unit"),
        (experiments.plain(0, rows=100), LOG | {"wait": "5ms"}, "with its unit"),
        (experiments.plain(0, rows=100), LOG | {"wait": "5w"}, "shorter wait"),
        (experiments.plain(0, rows=100), LOG | {"scale": [0, 0.5]}, "outside"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, source, keywords, message):
    with pytest.raises(sweep.InputError, match=message):
        advise(source, tmp_path / "out", **keywords)
    assert not (tmp_path / "out").exists()
