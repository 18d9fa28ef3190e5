"""What an algorithm is: parameters, state, and an update rule written as if for one run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, TypeVar

from actors.lanes import Arms, Lanes
from actors.lanes.random import uniform
from actors.observation import Absent, Context
from actors.parameter import Parameter, Value

__all__ = ["Absent", "Algorithm", "Base", "Context", "FullInformation", "Kept", "Parameter", "compiled"]

Kept = Annotated[
    Any, "one number per run, which in `update` is as the decision left it, however late that is"
]
Method = TypeVar("Method", bound=Callable[..., Any])

MAX_ROUNDS = 2**40  # a run's random stream has room for this many


class Algorithm:
    """Subclass this, give it a `name`, and write `probability` and `update`.

    Declare each parameter as a `Parameter` and each piece of state as `Lanes` or `Arms`. State starts at
    zero. The methods of the first group are compiled; those of the second are plain Python.
    """

    name: ClassVar[str]
    revision: ClassVar[int]  # of a built-in one: raised when its numbers change
    # Its group in `sweep list`: "smooth", "any", "adversarial", "stochastic", "changing", "best_arm",
    # "wrapper" or "reference"
    made_for: ClassVar[str] = ""
    presets: ClassVar[Mapping[str, Mapping[str, Value]]] = {}
    cost: ClassVar[float] = 1  # of a round, against recent_arm's; for scheduling and estimates
    sampled: ClassVar[bool] = False  # `prepare` only draws at random, so each decision may run it afresh
    takes_unbounded: ClassVar[Any] = False  # True if it can learn from losses outside [0, 1]

    K: int
    T: int
    t: int  # this round, from 1. Where outcomes come late, one more than those learned
    _draw: int  # which round's random numbers to use: t, but for a decision that is ahead of the outcomes
    last_arm: Lanes  # I_{t-1}; -1 in round 1
    last_loss: Lanes  # c_{t-1}; 0 in round 1
    _key: Lanes

    def start(self) -> None:
        """Set up the state, once."""

    def prepare(self) -> None:
        """Do what `probability` needs in round t, once."""

    def probability(self, i: int) -> Lanes:
        """The chance of playing arm i in this round."""
        raise NotImplementedError

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        """Learn that `arm`, played with probability p, cost `loss`."""

    def phase_ends(self) -> Any:
        """Whether to restart after this round's update."""
        return False

    def restart(self) -> None:
        """Set up the next phase. It takes effect only in the runs whose phase has ended."""

    def recommend(self) -> Lanes:
        """The arm that it takes for the best, after this round's update. By default, the most played."""
        return -1.0

    def stops(self) -> Any:
        """Whether to stop playing after this round's update."""
        return False

    def random(self, n: int) -> Lanes:
        """This round's n-th uniform draw in [0, 1), for n from 1. Draw 0 picks the arm."""
        return uniform(self._key, self._draw + n * MAX_ROUNDS)

    def _observe(self, arm: Lanes, loss: Lanes, p: Lanes, losses: Arms) -> None:
        self.update(arm, loss, p)

    def _avoid(self, absent: Arms) -> None:
        """Move the probability off absent arms, where scaling up the others' would not do."""

    # The next three are for arms that come and go. They are plain Python, unless `arm_absent` is marked
    # `@compiled`: `self` holds the state, with a NumPy array for each `Arms`.

    def arm_absent(self, absent: Any, loss: float) -> None:
        """The outcome about to be learned is of a decision that could not take the arms in this mask.

        Let them neither gain nor lose by it: as a rule, charge them the loss of the arm that was played.
        """
        raise NotImplementedError

    def arm_added(self) -> None:
        """The last arm is new, and its state is as after `start`. `prepare` runs again after this."""
        raise NotImplementedError

    def arm_removed(self, arm: int) -> None:
        """This arm has been cut out of each `Arms`. `prepare` runs again after this."""
        raise NotImplementedError

    # In the methods below, `self` holds one setting: K, T, the parameters, and the table's path lengths.

    Q1: float
    Q2: float
    Q11: float

    def buffer_length(self) -> int:
        """How many numbers its `Buffer` must hold, if it has one. Here `self` has no path lengths."""
        return 0

    def bound(self) -> float | None:
        """A proven bound on the expected regret, with explicit constants."""
        return None

    def in_theorem(self) -> bool | None:
        """Whether the algorithm's theorem covers this setting; None if it has no theorem to leave."""
        return None

    def warnings(self) -> list[str]:
        """What a user should know about this setting before it runs."""
        return []


class FullInformation(Algorithm):
    """A reference that sees every arm's loss. Write `update_all` in place of `update`."""

    def update_all(self, losses: Arms) -> None:
        """Learn this round's losses."""

    def _observe(self, arm: Lanes, loss: Lanes, p: Lanes, losses: Arms) -> None:
        self.update_all(losses)


@dataclass(frozen=True, kw_only=True)
class Base(Parameter):
    """A parameter whose value is another rule, or `several`. A class that has one is a wrapper.

    A spec gives each base as it gives any algorithm: by its name, or as `{ name = "exp3", eta = 0.01 }`.
    `copies`, a number or the name of one, makes that many independent copies of a single base. In compiled
    methods the parameter is an `actors.bases.Bases`.
    """

    several: bool = False
    copies: int | str = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "default", self.sections(self.default))

    def sections(self, written: Any) -> tuple[dict[str, Any], ...]:
        """One value of this parameter, as a dict with a `name` for each base."""
        listed = written if isinstance(written, list | tuple) else [written]
        sections = tuple(dict(each) if isinstance(each, Mapping) else {"name": each} for each in listed)
        if not all("name" in each for each in sections) or not (
            len(listed) == 1 or (self.several and listed)
        ):
            raise ValueError(f'must be {self.domain()}, as in "ucb1" or {{ name = "exp3", eta = 0.01 }}.')
        return sections

    def domain(self) -> str:
        return "a list of algorithms" if self.several else "an algorithm"


def compiled(method: Method) -> Method:
    """Mark an `arm_absent` that is written as `update` is, with loops over the arms in place of NumPy.

    It then runs at full speed, in sweeps and inside wrappers too. `absent[i]` is 1 or 0.
    """
    method.compiled = True  # type: ignore[attr-defined]
    return method
