"""The columns of the results. A change to them needs a new format version and a migration."""

import polars as pl

FORMAT_VERSION = 3

TEXT, WHOLE, REAL = pl.String(), pl.Int64(), pl.Float64()

CELL_COLUMNS = ["cell_id", "table_id", "losses", "loss_params", "K", "T", "delay", "algorithm", "params"]

GAPS = dict.fromkeys(["duality_gap", "last_duality_gap"], REAL)
REPLAYED = {"decisions": WHOLE, "outcome": REAL}
# The columns that format 3 added. They are null for a run that was computed before it.
BEST_ARM = {"recommended": WHOLE, "error": WHOLE, "simple_regret": REAL, "stopped_at": WHOLE}
NEW_CURVES = dict.fromkeys(["dynamic_regret", "stochastic_regret", "loss"], REAL)

SCHEMAS = {
    "runs": pl.Schema(
        {
            **dict.fromkeys(["run_id", "cell_id", "algorithm", "params"], TEXT),
            "eta": REAL,
            **dict.fromkeys(["losses", "loss_params"], TEXT),
            **dict.fromkeys(["K", "T", "table_seed", "seed"], WHOLE),
            "loss": REAL,
            "best_arm": WHOLE,
            **dict.fromkeys(
                ["best_loss", "regret", "pseudo_regret", "dynamic_regret", "stochastic_regret"], REAL
            ),
            "pulls": pl.List(WHOLE),
            **dict.fromkeys(["q1", "q2", "q11", "bound"], REAL),
            "phases": WHOLE,
            **dict.fromkeys(["in_theorem", "full_information"], pl.Boolean()),
            **dict.fromkeys(["table_id", "resolved_params", "resolved_loss_params"], TEXT),
            "source": TEXT,
            "delay": WHOLE,
            **GAPS,
            **REPLAYED,
            **BEST_ARM,
        }
    ),
    "curves": pl.Schema(
        {"run_id": TEXT, "t": WHOLE, "regret": REAL, "pseudo_regret": REAL, **GAPS, **REPLAYED, **NEW_CURVES}
    ),
    "phases": pl.Schema(
        {
            "run_id": TEXT,
            **dict.fromkeys(["phase", "start", "rounds"], WHOLE),
            **dict.fromkeys(["eta", "threshold", "estimate", "sum_r2", "sum_v2", "loss"], REAL),
        }
    ),
    "traces": pl.Schema({"run_id": TEXT, "t": WHOLE, "arm": WHOLE, "loss": REAL, "probability": REAL}),
    "records": pl.Schema({"run_id": TEXT, "t": WHOLE, "name": TEXT, "arm": WHOLE, "value": REAL}),
}


def cell_of_run() -> pl.Expr:
    """The `cell_id`, with which a `run_id` starts."""
    return pl.col("run_id").str.slice(0, 16).alias("cell_id")
