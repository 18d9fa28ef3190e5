"""How every figure looks: its fonts, each algorithm's colour and marker, and the scales of its axes."""

import math
import zlib
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import polars as pl
from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator

from sweep.report.wording import tick

MOST_TICKS, LOG_DECADES = 6, 4

# Okabe and Ito's palette goes to the algorithms most often compared, and mostly Paul Tol's to the rest.
# No twenty colours are distinct to every eye, so each algorithm has a marker too.
LOOKS = {
    "recent_arm": ("#D55E00", "o"),
    "recent_arm_adaptive": ("#E69F00", "s"),
    "exp3": ("#0072B2", "^"),
    "tsallis_inf": ("#009E73", "D"),
    "exp3_ix": ("#56B4E9", "v"),
    "broad": ("#CC79A7", "P"),
    "optimistic_hedge": ("#000000", "*"),
    "exp3_s": ("#332288", "<"),
    "log_barrier": ("#882255", "X"),
    "ucb1": ("#999933", ">"),
    "thompson": ("#AA4499", "p"),
    "uniform": ("#999999", "h"),
    "self_tuning": ("#B2001D", "H"),
    "kl_ucb": ("#117733", "d"),
    "imed": ("#44AA99", "s"),
    "moss": ("#DDCC77", "^"),
    "ucb_tuned": ("#666633", "v"),
    "gaussian_thompson": ("#7F5FBF", "X"),
    "epsilon_greedy": ("#555555", "P"),
    "exp3_plus_plus": ("#004488", "p"),
    "discounted_ucb": ("#8C510A", "<"),
    "sliding_window_ucb": ("#33BBEE", "D"),
    "discounted_thompson": ("#EE3377", ">"),
    "lin_ucb": ("#5D3A9B", "o"),
    "lin_thompson": ("#EE7733", "s"),
    "square_cb": ("#1AA260", "D"),
    "by_segment": ("#CC3311", "^"),
    "glr_kl_ucb": ("#5E3C99", "d"),
    "sequential_halving": ("#A6761D", "s"),
    "track_and_stop": ("#1B7F8C", "o"),
    "corral": ("#E7708A", "h"),
}
SPARE_COLOURS, SPARE_MARKERS = ("#6699CC", "#117733", "#CC6677", "#44AA99", "#661100"), "dH8osv^"

# For the scripts that Matplotlib's own font lacks, where they are installed.
FALLBACK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Noto Sans Devanagari", "Noto Sans Thai"),
    *("Droid Sans Fallback", "Arial Unicode MS", "Microsoft YaHei", "Nirmala UI"),
)
SETTINGS: dict[str, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


def colour(algorithm_name: str) -> str:
    """The same in every figure of every sweep. A plug-in's follows from its name."""
    return _look(algorithm_name)[0]


def marker(algorithm_name: str) -> str:
    return _look(algorithm_name)[1]


def figure_style() -> AbstractContextManager[None]:
    """Make and save figures inside this. Their text is sized for print, at a width of up to 7 inches."""
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in FALLBACK_FONTS if name in installed)]
    return style.context(["default", SETTINGS | {"font.family": fonts}])


def _look(name: str) -> tuple[str, str]:
    number = zlib.crc32(name.encode())
    spare = SPARE_COLOURS[number % len(SPARE_COLOURS)], SPARE_MARKERS[number % len(SPARE_MARKERS)]
    return LOOKS.get(name, spare)


def scale(axes: Axes, name: str, values: pl.Series, linear: bool = False) -> None:
    """Fit the axis "x" or "y" to these values. Call it before drawing, which then sets the limits.

    Unless `linear`, it is logarithmic if they are all positive. Otherwise it is linear, except that values of
    very different sizes get an axis that is linear around zero and logarithmic on both sides of that.
    """
    axis, set_scale = (axes.xaxis, axes.set_xscale) if name == "x" else (axes.yaxis, axes.set_yscale)
    numbers = values.drop_nulls().unique().to_numpy()
    low, high, sizes = numbers.min(), numbers.max(), np.abs(numbers[numbers != 0])
    if not linear and low > 0 and high > 2 * low:
        set_scale("log")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=MOST_TICKS))
    elif not linear and len(sizes) and sizes.max() > 30 * (small := np.quantile(sizes, 0.25, method="lower")):
        top = math.floor(math.log10(sizes.max()))
        bottom = max(top - LOG_DECADES, round(math.log10(small)))
        set_scale("symlog", linthresh=10.0**bottom)
        powers = 10.0 ** np.arange(top, bottom - 1, -2 if top - bottom > 2 and low < -small else -1)
        axis.set_major_locator(FixedLocator([*-powers, 0, *powers[::-1]]))
    else:
        axis.set_major_locator(MaxNLocator(MOST_TICKS, steps=[1, 2, 5, 10]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(tick)
    if name == "y" and low <= 0:
        axes.axhline(0, color="0.55", linewidth=0.6, zorder=1)


def tick_at(axes: Axes, values: pl.Series) -> None:
    """Put the x ticks on a grid's own values, if they are few and far enough apart."""
    grid = np.array([float(f"{value:.3g}") for value in values.unique().sort()])
    gaps = np.diff(axes.xaxis.get_transform().transform(grid))
    if len(gaps) and gaps.min() > gaps.sum() / MOST_TICKS:
        axes.xaxis.set_major_locator(FixedLocator(grid.tolist()))
