"""From a file that has been read to the advice, and the files that hold it."""

import math
import time
from pathlib import Path
from typing import Any

from sweep.advice.advice import Advice
from sweep.advice.choosing import choose
from sweep.advice.intervals import Estimate
from sweep.advice.ladders import ladders
from sweep.advice.notes import notes_on
from sweep.advice.page import page_of
from sweep.advice.parts import cut_in_two
from sweep.advice.replaying import Sweeps
from sweep.advice.samples import Evidence
from sweep.advice.verdict import overall_lead, verdict_on
from sweep.advice.wording import LEARNER, PAGE
from sweep.messages.errors import SweepError
from sweep.messages.notices import notice
from sweep.plan.files import account
from sweep.plan.grid import to_json
from sweep.store.manifest import read_json
from sweep.tables.table import Log, Table
from sweep.tables.values.scaling import SCALED


def consult(reading: Table | Log, holdout: float, sweeps: Sweeps) -> Advice:
    earlier, held_out = map(Evidence, cut_in_two(reading, sweeps.options, holdout))
    notices = [text for text in reading.notices if SCALED not in text]  # the earlier rows set the scale
    for text in (account(reading), *notices):
        notice(f"{reading.name}: {text}")

    tried = sweeps.tune(earlier, ladders())
    (choice, best), leader = choose(tried, earlier.judge()), earlier.leader()

    judged = sweeps.judge(held_out, best)
    judge, baselines = held_out.judge(earlier), held_out.baselines(leader)
    sample, replay = judged[choice.algorithm].sample, held_out.replay
    gains = {name: judge.gain(sample, baseline, len(baselines)) for name, baseline in baselines.items()}
    scaling, values = replay.scaling, sweeps.options.values
    verdict = verdict_on(sample, baselines, judge)
    lead = overall_lead(earlier, held_out) if verdict == "unclear" else None
    advice = Advice(
        verdict="best_fixed" if lead else verdict,
        choice={"algorithm": choice.algorithm, "params": choice.params},
        candidates=[
            {"algorithm": name, "params": params, **_figures(judge.mean(judged[name].sample))}
            for name, params, _ in best
        ],
        baselines={name: _figures(judge.mean(baseline)) for name, baseline in baselines.items()},
        gains={name: _figures(gain) for name, gain in gains.items()},
        beats=[name for name, gain in gains.items() if gain.low > 0],
        best_arm=replay.arms[leader],
        lead=_figures(lead) if lead else None,
        data={
            **{name: getattr(reading, name) for name in ("name", "form", "quantity")},
            "arms": replay.arms,
            "values": values,
            "earlier": int(earlier.replay.ends[-1]),
            "held_out": int(replay.ends[-1]),
            "supported": replay.supported,
            "settings": sum(map(len, tried.values())),
            "delay": sweeps.delay,
        },
        notes=notes_on(held_out, sample, sweeps.delay),
        path=str(sweeps.folder),
        _keywords={
            "arms": replay.arms,
            "values": values,
            "scale": (scaling.low, scaling.high),
            "T": replay.T,
        },
    )
    arms = {name: judge.mean(held_out.fixed(arm)) for arm, name in enumerate(replay.arms)}
    _save_learner(advice, sweeps)
    sweeps.folder.write("advice.json", to_json(advice.as_dict(), indent=1).encode())
    page = page_of(advice, {name: _figures(estimate) for name, estimate in arms.items()}, notices)
    sweeps.folder.write(PAGE, page.encode(errors="replace"))
    return advice


def _figures(estimate: Estimate) -> dict[str, Any]:
    return {name: None if math.isnan(value) else float(value) for name, value in estimate._asdict().items()}


def _save_learner(advice: Advice, sweeps: Sweeps) -> None:
    """A service may have saved what it has learned under the same name."""
    saved, kept = read_json(sweeps.folder, LEARNER), f"superseded/learner-{time.time_ns()}.json"
    if saved.get("rounds") or saved.get("draws"):
        sweeps.folder.move(LEARNER, kept)
        notice(f"{sweeps.folder}/{LEARNER} has been in use. It moves to {sweeps.folder}/{kept}.")
    try:
        advice.learner().save(Path(advice.path, LEARNER))
    except OSError as error:
        raise SweepError(f"{advice.path}/{LEARNER} cannot be written: {error.strerror}.") from None
