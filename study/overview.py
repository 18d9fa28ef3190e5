"""One figure of all algorithms across all families."""

import numpy as np
import polars as pl
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from study.exhibits import Answer, Row, family, pivot, regret, setting
from sweep import Results


def overview(results: Results) -> Answer:
    cells = results.summary().join(
        results.comparisons().select("cell_id", "rank"), on="cell_id", maintain_order="left"
    )
    mean = pl.col("regret_mean")
    best, uniform = (
        mean.filter(which).first().over("table_id")
        for which in (pl.col("rank") == 1, pl.col("algorithm") == "uniform")
    )
    tables = cells.with_columns(share=(mean - best) / (uniform - best)).partition_by("table_id")
    shares = np.array([table["share"] for table in tables]).T

    figure = Figure(figsize=(7, 6.4), layout="constrained")
    axes = figure.subplots()
    shades = axes.imshow(shares.clip(0, 1), "YlOrBr", PowerNorm(0.5, 0, 1), aspect="auto")
    for column, table in enumerate(tables):
        for row, cell in enumerate(table.iter_rows(named=True)):
            ink, weight = (
                "white" if cell["share"] > 0.45 else "black",
                "bold" if cell["rank"] == 1 else "normal",
            )
            text = f"{cell['regret_mean']:z,.0f}".replace("-", "−")
            axes.text(column, row, text, ha="center", va="center", size=6.5, color=ink, weight=weight)
    names = [table["losses"][0].replace("_", "\n") for table in tables]
    axes.set_xticks(range(len(tables)), names, size=6.5)
    axes.set_yticks(range(len(shares)), list(map(_name, tables[0].iter_rows(named=True))))
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    bar = figure.colorbar(shades, location="bottom", shrink=0.5, aspect=40, pad=0.015, ticks=[0, 0.1, 0.5, 1])
    bar.set_label("mean regret, from the best bandit rule's (0, bold) to uniform play's (1)")

    columns = {"self_tuning": "`self_tuning`", "best": "The best rule", "rank": "`self_tuning`'s rank"}
    rows = []
    for table in tables:
        ours = table.filter(algorithm="self_tuning")
        rows += [
            some.with_columns(column=pl.lit(name))
            for name, some in zip(columns, (ours, table.filter(rank=1), ours), strict=True)
        ]

    def value(cell: Row) -> str:
        shown = {
            "self_tuning": regret(cell),
            "best": f"{regret(cell)}, {setting(cell)}",
            "rank": str(cell["rank"]),
        }
        return shown[cell["column"]]

    return figure, pivot(pl.concat(rows), "", family, lambda cell: columns[cell["column"]], value)


def _name(cell: Row) -> str:
    return setting(cell) + " †" * cell["full_information"] + " §" * (cell["algorithm"] == "self_tuning")
