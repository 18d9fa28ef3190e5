"""What the fixtures in `bc641fd` were made from. That release ran these same specs and steps."""

from pathlib import Path

FOLDER = Path(__file__).with_name("bc641fd")
FILES = [FOLDER / name for name in ("rules.py", "policies.py", "families.py")]
LOG = {"arm": "banner", "value": "click", "propensity": "chance", "values": "reward"}
ARMS = ["a", "b", "c"]


def cell_class():
    names = {"__name__": "__main__"}
    exec(compile((FOLDER / "cell.py").read_text(), "<cell>", "exec"), names)
    return names["FromCell"]


def specs():
    """They share one results folder."""
    common = {"name": "released", "K": 3, "T": 60, "seeds": 2, "plugins": [*FILES, cell_class()]}
    game = {"family": "game", "opponent": "phased"}
    return {
        "rules": common
        | {
            "tables": 2,
            "losses": "bernoulli",
            "algorithms": [
                {"name": "phased", "first": [4, "never"]},
                {"name": "phased", "preset": "bold"},
                *("jittered", "short_window", "hedge", "softmax", "plain_sampler", "from_cell"),
            ],
        },
        "sources": common
        | {
            "delay": [0, 3],
            "trace": True,
            "losses": [
                *("tides", "ladder", "crowding"),
                {"file": FOLDER / "delays.csv"},
                {"file": FOLDER / "clicks.csv", **LOG},
            ],
            "algorithms": {"name": "exp3", "eta": 0.1},
        },
        "game": common | {"losses": game, "algorithms": {"name": "exp3", "eta": 0.1}},
    }


def value_of(arm, turn):
    return (turn * 7 + ord(arm) * 3) % 10


def serve(learner, turns, pending):
    """Makes decisions, a third of them among two arms, and reports each one's value three turns late."""
    made = []
    for turn in turns:
        decision = learner.decide(available=ARMS[1:] if turn % 3 == 0 else None)
        made.append([decision.arm, decision.probability])
        pending.append([decision.id, value_of(decision.arm, turn)])
        if len(pending) > 3:
            learner.observe(*pending.pop(0))
    return made
