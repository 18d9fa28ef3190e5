"""Writes `cdn.csv` and `checkout.csv` beside this file. Both are made up, so their answers are known."""

from pathlib import Path

import numpy as np
import polars as pl

HERE, START = Path(__file__).parent, np.datetime64("2025-03-03")


def cdn(requests: int = 12_000) -> pl.DataFrame:
    """Four weeks of requests, each sent to one of three CDNs at random.

    "east" and "west" are quick but for eight busy hours of their own each day. "origin" is always slow.
    """
    random = np.random.default_rng(0)
    seconds, arm = np.sort(random.integers(28 * 86400, size=requests)), random.integers(3, size=requests)
    hour = seconds // 3600 % 24
    usual = np.choose(arm, [60 + 90 * ((hour >= 6) & (hour < 14)), 62 + 90 * (hour >= 16), 140])
    return pl.DataFrame(
        {
            "time": (START + seconds.astype("timedelta64[s]")).astype(str),
            "cdn": np.array(["east", "west", "origin"])[arm],
            "ms": (usual * random.lognormal(0, 0.15, requests)).round().astype(int),
        }
    )


def checkout(days: int = 14) -> pl.DataFrame:
    """Daily counts of a test of three checkout pages. The two new ones convert 6%, and the old one 5%."""
    random = np.random.default_rng(0)
    visitors = random.poisson(1500, (days, 3))
    return pl.DataFrame(
        {
            "date": np.repeat(START + np.arange(days), 3),
            "page": ["old", "one_step", "wallet"] * days,
            "visitors": visitors.ravel(),
            "orders": random.binomial(visitors, [0.05, 0.06, 0.06]).ravel(),
        }
    )


if __name__ == "__main__":
    cdn().write_csv(HERE / "cdn.csv")
    checkout().write_csv(HERE / "checkout.csv")
