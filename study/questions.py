"""For each spec of the study, the figure and the table that answer its question."""

import json
import math
from collections.abc import Callable

import numpy as np
import polars as pl

from study.exhibits import Answer, Row, draw_regret, family, finish, panels, pivot, regret, setting, short
from study.overview import overview
from study.reactions import reaction, reaction_bound, self_play
from study.searches import unbiased_growth, worst_tables
from sweep import Results


def path_length(results: Results) -> Answer:
    cells, (figure, (left, right)) = results.summary(), panels(2)
    least_q2, most_q1 = cells.select(pl.col("q2").min(), pl.col("q1").max()).row(0)
    # A whole number of spikes meets the wanted lengths only nearly
    draw_regret(left, cells.filter(pl.col("q2") < 2 * least_q2), "q1", f"Q1, with Q2 ≈ {short(least_q2)}")
    draw_regret(right, cells.filter(pl.col("q1") > 0.9 * most_q1), "q2", f"Q2, with Q1 ≈ {short(most_q1)}")
    return finish(figure), pivot(cells, "Q1, Q2", lambda cell: f"{short(cell['q1'])}, {short(cell['q2'])}")


def crossing(results: Results) -> Answer:
    worst, (figure, (axes,)) = results.worst_case("gap"), panels(1)
    draw_regret(axes, worst, "T", "rounds T")
    axes.set_title("zigzag with K = 4 and Q2 = 1, at each algorithm's worst gap")
    table = pivot(worst, "T", lambda c: short(c["T"]), value=lambda c: f"{regret(c)} (gap {c['value']:.2g})")
    ours, notes = worst.filter(algorithm="recent_arm").sort("T"), []
    for (name,), rival in worst.filter(pl.col("algorithm") != "recent_arm").group_by(
        "algorithm", maintain_order=True
    ):
        T = _overtaken(
            *(frame["regret_mean"].to_numpy() for frame in (ours, rival.sort("T"))), ours["T"].to_numpy()
        )
        notes.append(
            f"`{name}` at T ≈ {short(float(f'{T:.2g}'))}" if T else f"`{name}` at none of these horizons"
        )
    return finish(
        figure, "worst-case mean regret"
    ), f"{table}\n\n`recent_arm` overtakes {', and '.join(notes)}."


def _overtaken(ours: np.ndarray, theirs: np.ndarray, T: np.ndarray) -> float | None:
    """Between the two horizons around the crossing, ours is taken as linear in ln T and theirs as a power."""
    dense = np.linspace(math.log(T[0]), math.log(T[-1]), 10_000)
    ahead = np.interp(dense, np.log(T), ours) < np.exp(np.interp(dense, np.log(T), np.log(theirs)))
    return math.exp(dense[ahead.argmax()]) if ahead.any() else None


def lower_bound(results: Results) -> Answer:
    values = results.runs.select(
        "cell_id", q=pl.col("resolved_loss_params").str.json_path_match("$.q").cast(float)
    )
    cells = results.summary().join(values.unique(), on="cell_id", maintain_order="left")
    cells = cells.sort("K", maintain_order=True)
    figure, all_axes = panels(cells["K"].n_unique())
    for axes, ((K,), some) in zip(all_axes, cells.group_by("K", maintain_order=True), strict=True):
        draw_regret(axes, some, "q", f"q, with K = {K}")
        axes.plot(q := some["q"].unique().sort(), (K * q).sqrt(), color="black", linewidth=0.8, label="√(Kq)")

    def in_units(cell: Row) -> str:
        return regret(cell, math.sqrt(cell["K"] * cell["q"]))

    return finish(figure), pivot(
        cells, "K, q", lambda cell: f"{cell['K']}, {short(cell['q'])}", value=in_units
    )


def adaptivity(results: Results) -> Answer:
    cells, (figure, (axes,)) = results.summary(), panels(1)
    draw_regret(axes, cells, "q2", "Q2")

    def with_phases(cell: Row) -> str:
        return regret(cell) + f" ({cell['phases_mean']:.3g})" * (cell["algorithm"] == "recent_arm_adaptive")

    return finish(figure), pivot(cells, "Q2", lambda cell: short(cell["q2"]), value=with_phases)


def ablation(results: Results) -> Answer:
    names = {(1, 8): "both", (1, 0): "estimator only", (0, 8): "bias only", (0, 0): "neither"}

    def row(cell: Row) -> str:
        return f"{family(cell)}, {json.loads(cell['params'])['eta']}"

    def parts(cell: Row) -> str:
        params = json.loads(cell["params"])
        return names[params["hint"], params["bias"]]

    return None, pivot(results.summary().sort("eta", maintain_order=True), "Losses, η", row, parts)


def practice(results: Results) -> Answer:
    cells = results.summary().with_columns(best=pl.col("regret_mean").min().over("table_id"))
    cells = cells.with_columns(
        worst=(pl.col("regret_mean") - pl.col("best")).max().over("algorithm", "params")
    )
    means = pivot(cells, "", setting, family, lambda cell: f"{cell['regret_mean']:,.0f}").splitlines()
    worst = pivot(cells, "", setting, lambda _: "most behind the best", lambda cell: f"{cell['worst']:,.0f}")
    return None, "\n".join(
        line + extra.split("|", 2)[2] for line, extra in zip(means, worst.splitlines(), strict=True)
    )


QUESTIONS: dict[str, Callable[[Results], Answer]] = {
    question.__name__: question
    for question in (
        *(path_length, crossing, lower_bound, adaptivity, ablation, practice),
        *(overview, reaction_bound, reaction, self_play),
        unbiased_growth,
    )
} | dict.fromkeys(["worst_case", "unbiased", "unbiased_long", "self_tuning"], worst_tables)
