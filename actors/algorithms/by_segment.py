"""One copy of any rule for each kind of context."""

from actors.algorithm import Algorithm, Base, Context, Parameter, compiled
from actors.lanes import Arms, Array, Lanes, where
from actors.lanes.random import uniform


class BySegment(Algorithm):
    """Gives each segment a copy of `base`, which plays and learns only in that segment's rounds.

    Two contexts are in one segment if the same features are above 0 in both. For a file's columns, that is:
    the same categories, and each number on the same side of its mean. Segments get their copies in the
    order of their first outcomes. The last copy serves all that come later.
    """

    name = "by_segment"
    revision = 1
    made_for = "contextual"
    takes_unbounded = True  # if its base does
    segments = Parameter(64, "The most copies of the base", at_least=1, at_most=4096, whole=True)
    base = Base("thompson", "The rule that each segment gets", copies="segments")

    x: Context
    seen: Lanes  # how many segments have a copy of their own
    signatures = Array("segments")  # of those segments

    def signature(self) -> Lanes:
        """A hash of which features are above 0. It is never 0."""
        total = 1.0
        for j in range(len(self.x)):
            total += where(self.x[j] > 0, uniform(1.0, j), 0)
        return total

    def copy_for(self, signature: Lanes) -> Lanes:
        """The segment's own copy, or else the first that is nobody's."""
        found = self.seen
        for n in range(len(self.signatures)):
            found = where(self.signatures[n] == signature, n, found)
        return found

    def prepare(self) -> None:
        self.base.choose(self.copy_for(self.signature()))

    def probability(self, i: int) -> Lanes:
        return self.base.probability(i)

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        signature = self.signature()
        copy = self.copy_for(signature)  # under a delay, another segment may have taken the one that decided
        is_new = (copy == self.seen) & (copy < self.segments - 1)
        self.signatures[where(is_new, copy, -1)] = signature
        self.seen += where(is_new, 1, 0)
        self.base.chosen = copy
        self.base.update(arm, loss, p)

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        """The base sees to it."""

    def arm_added(self) -> None:
        pass

    def arm_removed(self, arm: int) -> None:
        pass
