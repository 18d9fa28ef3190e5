"""What `sweep.advise` returns, and how it reads."""

import json
import shlex
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

from sweep.advice.arms import ArmComparison, Reason
from sweep.advice.figures import Figures, decimals, shown
from sweep.messages.display import html_table
from sweep.messages.labels import counted, label, printable

if TYPE_CHECKING:
    from sweep.online.learner import Learner

Verdict = Literal["deploy", "best_fixed", "shortlist", "logged", "unclear"]

LEARNER, PAGE = "learner.json", "advice.html"
WIDTH = 100
MOST_ARMS, MOST_NAMED = 12, 4  # in the printed table, and in a sentence
STANDINGS = "best", "contender", "beaten", "too_few"


@dataclass(frozen=True, repr=False)
class Advice:
    """Which arms are better, whether a bandit is worth deploying, and how sure that is.

    A figure is a dict of `mean`, `low` and `high`: per decision, in the file's units, with a 95% interval.
    Its mean is None if the rows say nothing of it. Printing the advice gives it in words.

    Attributes:
        verdict: "deploy" the chosen rule; keep the "best_fixed" arm; drop the beaten arms and keep a
            "shortlist"; go on as was "logged"; or "unclear".
        arms: For each arm, on all the rows: `arm`, `decisions`, the figure of its plain mean, and its
            `standing`, which is "best", "contender", "beaten" or "too_few".
        differences: For each other `arm`, the figure of its mean less that of the arm it is shown `against`,
            taken within stretches of time. `relative` is that as a share of the latter's mean, or None
            if the interval is too wide for that to tell anything.
        best_arm: The best arm if there is one, and else a leading one. The baseline "best_fixed" plays it.
        lead: The figure of the best arm's lead over its closest rival, if it clearly beats every other arm.
        rows_needed: About how many more decisions would part the two leading arms, if their gap is as it
            seems. None if they are parted, or if the rows cannot say.
        reason: Why they are not parted: "too_few_rows", "too_close", "too_little_exploration",
            "never_together", "unsteady", "changed" or "late". None if they are.
        context: None unless the option `context` was given. Then its `columns`; whether it `helps`; the
            held-out `gain` of choosing by it, `against` "best_fixed" or the best "rule" without context;
            and, if it helps, the `winners`: for each `group` of the most telling `column`, its `share` of
            the rows, the `arm` that wins there, and the `agreement`, which is the share of the group that
            gets that arm.
        choice: The `algorithm` and `params` of the rule that the earlier rows chose.
        candidates: For each algorithm, its `params`, its figure on the held-out rows, and its `gain` there
            over the fixed arm. This and the next three are empty if the file supports no replay.
        baselines: The figures of "uniform", "best_fixed" and, for a log, "logged", on the held-out rows.
        gains: The figure of the choice's gain over each baseline. Above 0 is better.
        beats: The baselines that the choice clearly beats.
        data: What was read, and how it was cut.
        notes: What limits the advice, and what would help.
        path: The folder that holds the learner, the page and the runs.
    """

    verdict: Verdict
    arms: list[dict[str, Any]]
    differences: list[dict[str, Any]]
    best_arm: str
    lead: Figures | None
    rows_needed: int | None
    reason: Reason | None
    context: dict[str, Any] | None
    choice: dict[str, Any]
    candidates: list[Figures]
    baselines: dict[str, Figures]
    gains: dict[str, Figures]
    beats: list[str]
    data: dict[str, Any]
    notes: list[str]
    path: str
    _comparison: ArmComparison
    _keywords: dict[str, Any] = field(default_factory=dict)

    def learner(self, **keywords: Any) -> "Learner":
        """A new learner with the chosen rule. It takes the keywords of `sweep.learner`, such as `explore`."""
        from sweep.online.making import learner

        return learner(self.choice["algorithm"], **self._keywords | self.choice["params"] | keywords)

    def as_dict(self) -> dict[str, Any]:
        """The attributes above, as `--json` prints them."""
        return {each.name: getattr(self, each.name) for each in fields(self) if not each.name.startswith("_")}

    def __repr__(self) -> str:
        parts = [_wrapped(headline(self)), _aligned(arm_table(self._comparison, self.data))]
        parts += [_wrapped(context_finding(self))] * bool(self.context)
        if self.baselines:
            parts += [_wrapped(method(self)), _aligned(rule_table(self))]
        parts += ["\n".join(map(_wrapped, self.notes))] * bool(self.notes)
        aim = "serve it" if self.verdict == "deploy" else "try the rule even so"
        return printable("\n\n".join([*parts, f"To {aim}: {serving(self)}\nThe page: {self.path}/{PAGE}"]))

    def _repr_html_(self) -> str:
        tables = [(headline(self), arm_table(self._comparison, self.data))]
        tables += (
            [(f"{context_finding(self)} {method(self)}".strip(), rule_table(self))] if self.baselines else []
        )
        return "".join(
            html_table(title, rows[0], [("", rows[1:])], self.notes * (rows is tables[-1][1]))
            for title, rows in tables
        )


def headline(advice: Advice) -> str:
    """The verdict, and what was found about the arms."""
    rule, names = rule_name(advice.choice), baseline_names(advice)
    if advice.verdict == "deploy" and advice.context and advice.context["helps"]:
        return f"Deploy {rule}. The best arm depends on the context."
    if advice.verdict == "deploy":
        beaten = _listed([names[name] for name in advice.beats], "and")
        others = _listed([words for name, words in names.items() if name not in advice.beats], "or")
        return f"Deploy {rule}. It clearly beats {beaten}{f', though not {others}' * bool(others)}."
    finding = arm_finding(advice._comparison)
    if advice.verdict == "logged":
        return f"Keep choosing as you did in this log. No fixed arm is shown to do better. {finding}"
    if advice.verdict == "best_fixed":
        action = "Keep using" if advice.data["control"] in (None, advice.best_arm) else "Switch to"
        return f"{action} arm {advice.best_arm!r}. {_lead('it', advice.lead)}"
    if advice.verdict == "shortlist":
        return f"Keep {_named(advice._comparison.leaders)} in play. {finding}"
    return finding


def arm_finding(comparison: ArmComparison) -> str:
    """Which arms are beaten, and why the leading two are not parted."""
    if best := comparison.standing("best"):
        return _lead(repr(best[0]), comparison.lead)
    if len(comparison.leaders) < 2:
        return "This file is too small to tell: fewer than two arms have enough rows to compare."
    two, beaten = _named(comparison.leaders[:2]), comparison.standing("beaten")
    bound = f"{float(f'{comparison.gap_bound:.2g}'):,g}"
    why = {
        "too_few_rows": f"This file is too small to tell {two} apart.",
        "too_close": f"{two} are too close to tell apart: they differ by {bound} at most.",
        "too_little_exploration": f"There was too little exploration to tell {two} apart: one of them was "
        "seldom tried beside the other. Give both a steady share.",
        "never_together": f"{two} never ran at the same time, so their difference cannot be told from a "
        "change over time. Run them side by side.",
        "unsteady": f"The gap between {two} swings over time by more than chance explains. So it takes more "
        "days, and not more traffic, to tell them apart.",
        "changed": f"Neither of {two} has kept a clear lead.",
        "late": f"The gap between {two} may come from outcomes that have not arrived yet.",
    }[comparison.reason or "too_few_rows"]
    if comparison.rows_needed and comparison.reason not in ("unsteady", "changed", "late"):
        why += f" If their gap is as it seems, that takes about {comparison.rows_needed:,} more decisions."
    if not beaten:
        return f"No arm is clearly better than another. {why}"
    return f"{_named(beaten)} {'is' if len(beaten) == 1 else 'are'} clearly beaten. {why}"


def context_finding(advice: Advice) -> str:
    """Whether context helps, and for whom each arm wins. Empty if none was given."""
    if not (context := advice.context):
        return ""
    other = "the best rule without it" if context["against"] == "rule" else f"always {advice.best_arm!r}"
    text = (
        f"Context {'helps' if context['helps'] else 'is not shown to help here'}. On the held-out rows, "
        f"choosing by {_named(context['columns'])} gains {shown([context['gain']], '+')[0]} over {other}."
    )
    winners = context["winners"]
    arms = list(dict.fromkeys(each["arm"] for each in winners))
    for arm in arms[:MOST_NAMED] if len(arms) > 1 else ():
        won = [each for each in winners if each["arm"] == arm]
        share = sum(each["share"] for each in won)
        is_plain = sum(each["share"] * each["agreement"] for each in won) > 0.9 * share
        groups = _named([each["group"] for each in won], "or")
        text += f" {arm!r} {'wins' if is_plain else 'wins most often'} where {won[0]['column']!r} is {groups}"
        text += f" ({share:.0%} of the rows)."
    return text


def _lead(subject: str, lead: Figures | None) -> str:
    if lead is None:
        return f"Over all the rows, {subject} alone is not clearly beaten by another arm."
    return f"Over all the rows {subject} clearly beats every other arm, the closest by {shown([lead])[0]}."


def arms_in_words(comparison: ArmComparison, data: Mapping[str, Any]) -> str:
    """What is printed as soon as the arms are compared."""
    return f"{_wrapped(arm_finding(comparison))}\n{_aligned(arm_table(comparison, data))}"


def ranked_arms(comparison: ArmComparison, values: str) -> list[dict[str, Any]]:
    """By standing. Leaders keep their order, and the others go by their means."""
    places, sign = (
        {name: place for place, name in enumerate(comparison.leaders)},
        -1 if values == "reward" else 1,
    )
    return sorted(
        comparison.arms,
        key=lambda arm: (STANDINGS.index(arm["standing"]), places.get(arm["arm"], 0), sign * arm["mean"]),
    )


def arm_table(comparison: ArmComparison, data: Mapping[str, Any]) -> list[list[str]]:
    """The leading arms and the one that they are shown against, under a row of headings."""
    against, differences = comparison.differences[0]["against"], {d["arm"]: d for d in comparison.differences}
    ranked = ranked_arms(comparison, data["values"])
    arms = [arm for place, arm in enumerate(ranked) if place < MOST_ARMS or arm["arm"] == against]
    known = [differences[arm["arm"]] for arm in arms if arm["arm"] != against]
    places = decimals([*arms, *known])
    unit = "decisions" if data["form"] == "log" else "rounds"
    rows = [["", unit, f"{_mean_of(data)} (95% interval)", f"minus {against!r}", "", ""]]
    for arm in arms:
        gap = differences.get(arm["arm"])
        rows.append(
            [
                repr(arm["arm"]),
                f"{arm['decisions']:,}",
                *shown([arm], places=places),
                shown([gap], "+", places)[0] if gap else "",
                f"{gap['relative']:+.1%}" if gap and gap["relative"] is not None else "",
                arm["standing"].replace("_", " "),
            ]
        )
    return rows + [[f"and {len(ranked) - len(arms):,} more", *[""] * 5]] * (len(ranked) > len(arms))


def rule_table(advice: Advice) -> list[list[str]]:
    """The choice and the baselines, under a row of headings."""
    chosen = next(each for each in advice.candidates if each["algorithm"] == advice.choice["algorithm"])
    places = decimals([chosen, *advice.baselines.values(), *advice.gains.values()])
    rows = [["", f"{_mean_of(advice.data)} (95% interval)", "the rule's gain", ""]]
    rows.append([rule_name(advice.choice), *shown([chosen], places=places), "", ""])
    for name, words in baseline_names(advice).items():
        gain = advice.gains[name]
        sure = "clear gain" if name in advice.beats else "clear loss" if gain["high"] < 0 else "unclear"
        rows.append(
            [words, *shown([advice.baselines[name]], places=places), *shown([gain], "+", places), sure]
        )
    return rows


def method(advice: Advice) -> str:
    """Whether a bandit is worth it, and how the rule was chosen and judged."""
    data = advice.data
    unit = "decision" if data["form"] == "log" else "round"
    lateness = f"{counted(data['delay'], unit)} late" if data["delay"] else "known at once"
    return (
        "A bandit is not shown to be worth it. " * (advice.verdict != "deploy")
        + f"The rule was chosen among {data['settings']} settings on the first "
        + f"{counted(data['earlier'], unit)}, and judged from a fresh start on the last {data['held_out']:,}"
        + f" (a replay of {data['supported']:,})" * (data["form"] == "log")
        + f", with outcomes {lateness}. {'Higher' if data['values'] == 'reward' else 'Lower'} is better."
    )


def serving(advice: Advice) -> str:
    """The command that puts the learner to work."""
    return shlex.join(["sweep", "serve", f"{advice.path}/{LEARNER}"])


def loading(advice: Advice) -> list[str]:
    """The lines of Python that put the learner to work."""
    context = "context={...}" * ("context" in advice._keywords)
    return [
        f"learner = sweep.load_learner({json.dumps(f'{advice.path}/{LEARNER}', ensure_ascii=False)})",
        f"decision = learner.decide({context})",
        "learner.observe(decision.id, value)  # when the outcome of decision.arm is known",
    ]


def rule_name(rule: Mapping[str, Any]) -> str:
    return label(rule["algorithm"], rule["params"])


def baseline_names(advice: Advice) -> dict[str, str]:
    names = {
        "uniform": "uniform play",
        "best_fixed": f"always {advice.best_arm!r}",
        "logged": "what was logged",
    }
    return {name: names[name] for name in advice.baselines}


def _mean_of(data: Mapping[str, Any]) -> str:
    return f"mean {data['quantity']}" if data["quantity"] else "mean"


def _named(arms: list[str], word: str = "and") -> str:
    more = [f"{len(arms) - MOST_NAMED:,} more"] * (len(arms) > MOST_NAMED)
    return _listed([*map(repr, arms[:MOST_NAMED]), *more], word)


def _listed(items: list[str], word: str) -> str:
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _aligned(table: Sequence[Sequence[str]]) -> str:
    rows = [list(map(printable, row)) for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width] for row in rows)
    return "\n".join(f"  {'   '.join(row)}".rstrip() for row in cells)


def _wrapped(paragraph: str) -> str:
    return textwrap.fill(paragraph, WIDTH, break_on_hyphens=False)
