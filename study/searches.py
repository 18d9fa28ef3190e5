"""The questions that are answered by searching for a rule's worst table."""

import json

from study.exhibits import Answer, Row, finish, markdown, panels, regret, setting, short
from sweep import Results
from sweep.report.style import colour, scale


def worst_tables(results: Results) -> Answer:
    """A row for each search, with the table that it found, as that was measured afresh."""
    cells = results.summary().join(results.best().select("cell_id"), on="cell_id", maintain_order="right")
    rows = []
    for cell in cells.iter_rows(named=True):
        found = json.loads(cell["loss_params"])
        place = f"`{cell['losses']}`, Q2 ≤ {found.pop('q2')}"
        values = ", ".join(f"{name} {short(value)}" for name, value in found.items())
        share = f"{cell['pseudo_regret_mean'] / cell['bound']:.0%}" if cell["bound"] else ""
        rows.append([setting(cell), place, values, short(cell["q2"]), _pseudo_regret(cell), share])
    headings = ["Rule", "Among", "The worst table found", "Its Q2", "Pseudo-regret", "Of the bound"]
    used = 6 if cells["bound"].count() else 5
    return None, markdown([row[:used] for row in (headings, *rows)], texts=3)


def unbiased_growth(results: Results) -> Answer:
    cells, (figure, (axes,)) = results.summary(), panels(1)
    paper, unbiased = (cells.filter(in_theorem=inside).sort("T") for inside in (True, False))
    scale(axes, "y", cells["pseudo_regret_mean"])
    for some, name, text in ((paper, "recent_arm", "bias = 8, the paper's"), (unbiased, "broad", "bias = 0")):
        axes.plot(some["T"], some["pseudo_regret_mean"], "o-", color=colour(name), label=text)
        ends = some["pseudo_regret_low"], some["pseudo_regret_high"]
        axes.fill_between(some["T"], *ends, color=colour(name), alpha=0.15, lw=0)
    axes.plot(paper["T"], paper["bound"], "--", color="black", linewidth=0.8, label="Theorem 3.1's bound")
    axes.set(xscale="log", xlabel="rounds T")

    rows = [["T", "Q2", "bias = 8", "bias = 0", "2 + K ln(KT)/η + 8ηQ2"]]
    for ours, other in zip(paper.to_dicts(), unbiased.to_dicts(), strict=True):
        bold = "**" * (other["pseudo_regret_low"] > ours["bound"])
        entries = _pseudo_regret(ours), bold + _pseudo_regret(other) + bold, f"{ours['bound']:,.0f}"
        rows.append([short(ours["T"]), short(ours["q2"]), *entries])
    return finish(figure, "mean pseudo-regret"), markdown(rows).replace(r"\*\*", "**")


def _pseudo_regret(cell: Row) -> str:
    return regret({f"regret_{part}": cell[f"pseudo_regret_{part}"] for part in ("mean", "high")})
