"""One run of a compiled rule, driven a step at a time. Arms are positions here, and values are losses."""

import functools
import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numba import boolean, float64, int64

from actors.algorithm import Algorithm, FullInformation
from actors.engine import learner_steps
from actors.engine.compiler import compiled_step
from actors.fingerprint import RULE_PACKAGES
from actors.kernels import CompileError, Kernel
from actors.lanes.layout import Placement
from actors.lanes.random import RUNS, stream_keys
from actors.memory import Memory
from actors.parameter import Value, configured
from actors.traits import INDEXES, charges_absent, has_own, layout_of, rules_in
from sweep.messages.errors import InputError
from sweep.online.posteriors import quadrature

DRAWS = 1000  # by default, for a sampler's chance that cannot be integrated
ASK_FOR_T = "Give T, about the number of decisions to come (a learner may go on past it)"

# The rest of a decision's record, beside its arm, its probability and its absent arms: the context, and then
# the rule's `Kept` fields. None for a rule that has neither.
Extras = np.ndarray | None


class Run:
    """It is always prepared for the next decision. A step that fails leaves it as it was."""

    def __init__(
        self,
        rule: Any,
        params: dict[str, Value],
        K: int,
        T: int | None,
        seed: int,
        explore: float,
        d: int = 0,
    ) -> None:
        self.rule, self.params, self.K, self.T, self.d, self.explore = rule, params, K, T or 0, d, explore
        self.t = 1  # one more than the outcomes learned
        self.n = 1  # the number of the next decision
        self.sampled, self._charges_absent = rule.sampled is True, charges_absent(rule)
        try:
            self._decide = _compiled(learner_steps.decide_step, rule)
            self._learn = _compiled(learner_steps.learn_step, rule)
            concludes = has_own(rule, "stops") or has_own(rule, "recommend")
            self._conclude = _compiled(learner_steps.conclude_step, rule) if concludes else None
        except CompileError as error:
            raise InputError(f"{rule.name}: {error}") from None
        self._allocate()
        self.reseed(seed)
        sound = self._learn(
            self._memory, self._request, K, self.T, 1, 1, False, learner_steps.START, 0.0, 0.0
        )
        if self._asked("reads_horizon") and not T:
            raise InputError(f"{rule.name}: T: this rule needs it. {ASK_FOR_T}.")
        if not sound:
            raise self._unsound("")
        # Then the probabilities are those given a sample, and not the chances that the arms had
        self.conditional = self.sampled or bool(self._asked("draws_to_decide"))
        # Then a probability of 1 may be that of an arm which `update` drew at random
        self.draws_ahead = bool(self._asked("draws_to_learn"))
        self.is_exact = not (self.conditional or self.draws_ahead)  # then `chance` is simply p
        self.has_extras, self.takes_absences = self._extras is not None, not self._lack("arm_absent")
        self._quadrature = quadrature(rule, self._plan, self._state, self._fields_of)

    def _allocate(self) -> None:
        self._plan = plan = Memory(self.rule, [self.params], self.K, self.T, self.d)
        self._memory = np.tile(plan.first_column(self.params)[:, None], (2, 1, 1))
        self._state = self._memory[0, :, 0]
        shapes = {"backup": (plan.height,), "context": (self.d,), "kept": (plan.kept,)}
        request = Placement(layout_of(learner_steps.Request), self.K, shapes)
        column, self._request_rows = request.blank(), request.rows
        column[request.rows["explore"]], self._request = self.explore, column.reshape(1, -1, 1)
        self._absent, self._p, self._losses = map(self._asked, ("absent", "p", "losses"))
        # NumPy takes three times as long to copy a list
        self._context, self._pack = self._asked("context").data, struct.Struct(f"{self.d}d").pack_into
        self.floors = self._asked("floors")  # each arm's least share, to be set in place
        extras = column[request.rows["context"].start : request.rows["kept"].stop]
        self._extras: Any = extras if len(extras) else None

    def _asked(self, name: str) -> Any:
        return self._request[0, self._request_rows[name], 0]

    def reseed(self, seed: int) -> None:
        """Draw from this seed's stream from now on."""
        self._memory[0, self._plan.rows["_key"]] = stream_keys(RUNS, 0, seed)[0]

    def branch(self, number: int) -> None:
        """Draw from a stream that follows from the present one and this number, as a forked copy does."""
        key = self._memory[0, self._plan.rows["_key"]]
        key[...] = stream_keys(RUNS, key.view(np.uint64), number)

    def mark(self) -> tuple[int, int, bytes]:
        """The state, for `rewind`."""
        return self.t, self.n, self._state.tobytes()

    def rewind(self, mark: tuple[int, int, bytes]) -> None:
        self.t, self.n, self._state[:] = mark[0], mark[1], np.frombuffer(mark[2])

    def _fields_of(self, placement: Placement, first: int) -> dict[str, np.ndarray]:
        """Views of the state of the rule, or of one of its bases. A single number has the shape ()."""
        column, layout, found = self._memory[0, first:, 0], placement.layout, {}
        for name, rows in placement.rows.items():
            if name not in (*layout.directory, *layout.nested, *INDEXES):
                found[name] = column[rows, ...].reshape(placement.shapes.get(name, column[rows].shape))
        return found

    def fields(self) -> dict[str, np.ndarray]:
        """Views of the rule's parameters and state, by name. A base's are named as in `bases.0.eta`."""
        found = (
            (prefix, self._fields_of(placement, first)) for prefix, placement, first in self._plan.rules()
        )
        return {prefix + name: view for prefix, views in found for name, view in views.items()}

    def assign(self, fields: Mapping[str, Any]) -> None:
        views = self.fields()
        for name, value in fields.items():
            views[name][...] = value
        self._memory[0, self._plan.loaded_rows()] = 0

    def peek(self, context: Any = None) -> tuple[int, np.ndarray]:
        """The arm and the distribution of the next decision, which is not made."""
        arm = self.decide(None, context)[0]
        self.n -= 1
        return arm, self._p.copy()

    def decide(self, absent: np.ndarray | None = None, context: Any = None) -> tuple[int, float]:
        """An arm, and the probability that it was drawn with. For a sampler, that is given the sample.

        `absent` is a mask of arms, and `context` has d numbers.
        """
        n = self.n
        self.n = n + 1
        if absent is not None:
            self._absent[:] = absent
        if context is not None:
            self._pack(self._context, 0, *context)
        return self._decide(self._memory, self._request, self.K, self.T, self.t, n, absent is not None, 0, 0)

    def extras(self) -> Extras:
        """Of the decision that was just made. `learn` must get them back."""
        return None if self._extras is None else self._extras.copy()

    def chance(self, arm: int, p: float, absent: np.ndarray | None, draws: int | None) -> float | None:
        """The chance that the arm of the decision just made had, where that is not simply p. None if unknown.

        With `draws` None, a built-in sampler's is integrated. Or else it is estimated from more samples. The
        decision's own counts among them, so the estimate is never 0, and is exact given the set of samples.
        Negative draws have numbers that no decision uses.
        """
        if not self.conditional:
            return None if self.draws_ahead and self._p.max() == 1 else p
        if draws == 0 or not self.sampled:
            return None
        if draws is None and (chances := self._integrated()) is not None:
            return chances.item(arm)
        draws = draws or DRAWS
        span = self.K, self.T, self.t, -self.n * draws
        more = self._decide(self._memory, self._request, *span, absent is not None, arm, draws)[1]
        return (p + more) / (1 + draws)

    def chances(self, contexts: Sequence[Any] = (None,)) -> list[Any]:
        """Each arm's chance in the next decision, before its sample, if its context is one of these."""
        total, draws = np.zeros(self.K), -(-DRAWS // len(contexts))
        for first, context in enumerate(contexts):
            p = self.peek(context)[1]
            if (integrated := self._integrated()) is not None:
                total += integrated
            elif self.sampled:
                for draw in range(first * draws + 1, (first + 1) * draws + 1):
                    self._decide(self._memory, self._request, self.K, self.T, self.t, -draw, False, 0, 1)
                    total += self._p / draws
            elif self.chance(0, 1, None, 0) is None:
                return [None] * self.K
            else:
                total += p
        return (total / len(contexts)).tolist()

    def _integrated(self) -> np.ndarray | None:
        return self._quadrature(self._absent, self.explore, self.floors) if self._quadrature else None

    def learn(
        self, arm: int, loss: Any, p: float, absent: np.ndarray | None = None, extras: Extras = None
    ) -> None:
        """`loss` is an array for a full-information rule, to which no arm is absent."""
        before = None  # or else the step has made the copy
        try:
            if type(loss) is not float:
                self._losses[:], loss, absent = loss, loss[arm], None
            elif absent is not None:
                self._absent[:] = absent
                if not self._charges_absent:
                    before = self._memory[0].copy()
                    self._call("arm_absent", absent.astype(bool), loss)
            if extras is not None:
                self._extras[:] = extras
            if not self._learn(
                self._memory, self._request, self.K, self.T, self.t, self.n, absent is not None, arm, loss, p
            ):
                raise self._unsound(f" The arm had the probability {p:g}, and nothing was learnt.")
        except Exception:
            self._memory[0] = self._memory[1] if before is None else before
            raise
        self.t += 1

    def play(self, arm: int, loss: Any, p: float, context: Any = None) -> None:
        """A decision that was made elsewhere, and its outcome."""
        if self._extras is not None:
            self.peek(context)  # so that the rule keeps what it would have kept
        self.n += 1
        try:
            self.learn(arm, loss, p)
        except Exception:
            self.n -= 1
            raise

    def conclusion(self) -> tuple[int | None, bool]:
        """The arm that the rule recommends, if it names one, and whether it would stop now."""
        if not self._conclude or self.t == 1:
            return None, False
        arm, stops = self._conclude(self._memory, self.K, self.T, self.t - 1)
        if arm != -1 and not (0 <= arm < self.K and arm == int(arm)):
            raise InputError(f"recommend() gave {arm:g}, and arms count from 0 to {self.K - 1}.")
        return None if arm == -1 else int(arm), stops

    def copy(self) -> "Run":
        twin = self._blank(self.K)
        twin._memory[:], twin.floors[:] = self._memory, self.floors
        return twin

    def _blank(self, K: int) -> "Run":
        twin = Run(self.rule, self.params, K, self.T, 0, self.explore, self.d)
        twin.t, twin.n = self.t, self.n
        return twin

    def with_arm(self) -> "Run":
        """A run like this one, with one more arm at the end."""
        return self._continued(self.K + 1, np.arange(self.K), "arm_added")

    def without_arm(self, arm: int) -> "Run":
        return self._continued(self.K - 1, np.delete(np.arange(self.K), arm), "arm_removed", arm)

    def _continued(self, K: int, staying: np.ndarray, hook: str, *arguments: Any) -> "Run":
        """A run on K arms, of which the first are those `staying`. Any other is as after `start`."""
        other, position = self._blank(K), {float(arm): at for at, arm in enumerate(staying)}
        other.floors[: len(staying)] = self.floors[staying]
        for old, new in zip(self._plan.rules(), other._plan.rules(), strict=True):
            layout, fields = new[1].layout, other._fields_of(*new[1:])
            for name, values in self._fields_of(*old[1:]).items():
                dimensions = ("K",) if name in layout.arrays else layout.shaped.get(name, ())
                for axis in (axis for axis, size in enumerate(dimensions) if size == "K"):
                    values = values.take(staying, axis)
                shared = tuple(
                    slice(min(sizes)) for sizes in zip(values.shape, fields[name].shape, strict=True)
                )
                fields[name][shared] = values[shared]
            fields["last_arm"][...] = position.get(float(fields["last_arm"]), -1)
            other._call(hook, *arguments, rule=new[1:])
        other._memory[0, other._plan.loaded_rows()] = 0
        span = K, self.T, self.t, self.n
        if not other._learn(other._memory, other._request, *span, False, learner_steps.NO_OUTCOME, 0.0, 0.0):
            raise self._unsound("")
        return other

    def require(self, hook: str, purpose: str) -> None:
        if cause := self._lack(hook):
            raise InputError(
                f"{self.rule.name} cannot {purpose}, since {cause}. docs/learner.md says how to write one."
            )

    def _lack(self, hook: str) -> str | None:
        """Why the rule, or one of its bases, cannot do what this method is for."""
        rule: Any
        for rule in rules_in(self.rule):
            needs_none = hook == "arm_absent" and issubclass(rule, FullInformation)
            if getattr(rule, hook) is getattr(Algorithm, hook) and not needs_none:
                return f"{'its class' if rule is self.rule else rule.name} has no method `{hook}`"
            if hook == "arm_absent" and rule is not self.rule and not self._charges_absent:
                return "a wrapper and its bases each need an `arm_absent` that is `@compiled`"
        return None

    def _call(self, hook: str, *arguments: Any, rule: Any = None) -> None:
        """Run a plain Python method of the rule, or of a base, on its state, and keep what it leaves."""
        placement, first = rule or (self._plan.placement, 0)
        views = self._fields_of(placement, first)
        fields = {name: view if view.ndim else view[()] for name, view in views.items()}
        clock = {"K": self.K, "T": self.T, "t": int(fields.get("_own_clock", self.t))}
        instance = configured(placement.layout.owner, fields | clock)
        getattr(instance, hook)(*arguments)
        for name, value in fields.items():
            if vars(instance)[name] is not value:
                views[name][...] = vars(instance)[name]

    def _unsound(self, cause: str) -> InputError:
        return InputError(f"{self.rule.name} would give something other than a distribution.{cause}")


@functools.cache
def _compiled(entry_point: Callable[..., Any], rule: type) -> Callable[..., Any]:
    """Compiled at once, so that no request waits for it. Handing over the GIL would cost more than a step."""
    common: Any = (float64[:, :, ::1], float64[:, :, ::1], *[int64] * 4, boolean, int64)
    last = (int64,) if entry_point is learner_steps.decide_step else (float64, float64)
    # A wrapper reaches its bases through `getattr`, which needs Numba's runtime
    built_in = rule.__module__.startswith(RULE_PACKAGES) and rules_in(rule) == [rule]
    function = Kernel(compiled_step(entry_point, rule).function, only_arithmetic=built_in, nogil=False)
    if entry_point is learner_steps.conclude_step:
        return function.direct((float64[:, :, ::1], *[int64] * 3))
    return function.direct(common + last)
