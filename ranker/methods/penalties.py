"""How dead links change the surfer's walk (Eiron, McCurley and Tomlin 2004, section 6).

Every method is put into one form, which is all that the solvers know. Over the pages C,

    u = B·(F_CC·u + R·F_DC·u + v),    x = linger·u,    y = F_DC·u + v_D,

where F holds the chances of following each link. A self-loop with chance s only multiplies the
length of a visit by linger = 1/(1 − s), so u counts arrivals and needs no loop of its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from frontrank.config.ranking import Loop, Penalty
from frontrank.ranker.graph.compact import Floats
from frontrank.ranker.methods.recipe import check_gamma


@dataclass(frozen=True, eq=False)
class Walk:
    """The terms of the system above. Each vector has one entry for each page of C."""

    follow: Floats
    """The chance of leaving a page by one of its links: the column sums of F."""
    teleport: Floats
    """v over C."""
    linger: Floats | float = 1
    push_back: Floats | None = None
    """β: B returns this share of what reaches a page to the pages that link to it."""
    bounce: bool = False
    """Whether R returns the rank of frontier URLs, other than penalty pages, to their sources."""

    @property
    def contraction(self) -> float:
        """ρ, the largest column sum of the matrix iterated. B and R create no rank."""
        return float(self.follow.max(initial=0))

    @property
    def error_gain(self) -> float:
        """The L1 error of (x, y) is at most this times the L1 norm of u's residual.

        Under R, an error that reaches the frontier counts twice: there, and where it returns to.
        """
        counted = 1 + self.contraction if self.bounce else 1
        return float(np.max(self.linger)) * counted / (1 - self.contraction)


def penalise(plain: Walk, dead_share: Floats, penalty: Penalty, loop: Loop, gamma: float) -> Walk:
    """Apply a penalty method to a plain walk. `dead_share` is each page's b/d."""
    match penalty:
        case "none":
            return plain
        case "push-back":
            return replace(plain, push_back=dead_share) if dead_share.any() else plain
        case "jump":
            return replace(plain, teleport=plain.teleport * (1 - dead_share))
        case "self-loop":
            return _with_self_loops(plain, 1 - dead_share, loop, gamma)
        case "bhits":
            return replace(plain, bounce=True)


def _with_self_loops(plain: Walk, good_share: Floats, loop: Loop, gamma: float) -> Walk:
    stay, follow = gamma * good_share, plain.follow  # The lazy loop.
    if loop == "teleport":
        check_gamma(gamma, plain.contraction)
        follow = plain.follow / (1 - stay)
    elif loop == "links":
        stay = plain.follow * good_share / (1 + good_share)
        follow = plain.follow / (1 + good_share * (1 - plain.follow))
    return replace(plain, follow=follow, linger=1 / (1 - stay))
