"""How dead links change the surfer's walk (Eiron, McCurley and Tomlin 2004, section 6).

Every method is put into one form, which is all that the solvers know. Over the pages C,

    u = B·(F_CC·u + R·F_DC·u + v),    x = linger·u,    y = F_DC·u + v_D,

where F holds the chances of following each link. A self-loop with chance s only multiplies the
length of a visit by linger = 1/(1 − s), so u counts arrivals and needs no loop of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from frontrank.config.ranking import Loop, Penalty
from frontrank.ranker.graph.compact import Floats, ratio
from frontrank.ranker.methods.recipe import check_gamma
from frontrank.ranker.solvers.links import Links


@dataclass(frozen=True, eq=False)
class Walk:
    """The terms of the system above. Each vector but `bounced` has an entry for each page of C."""

    links: Links
    follow: Floats
    """The chance of leaving a page by one of its links: the column sums of F."""
    teleport: Floats
    """v over C."""
    linger: Floats | float = 1
    push_back: tuple[Floats, Floats] | None = None
    """B: the share that a page keeps, and that it returns for each unit of P on its in-links."""
    bounced: Floats | None = None
    """R: the share of each node's rank that goes back along each link that leads to it."""

    @cached_property
    def per_link(self) -> Floats:
        """What a page sends along a link of value 1, for each unit of its rank."""
        return self.follow / self.links.totals

    @property
    def contraction(self) -> float:
        """ρ, the largest column sum of the matrix iterated. B and R create no rank."""
        return float(self.follow.max(initial=0))

    @property
    def error_gain(self) -> float:
        """The L1 error of (x, y) is at most this times the L1 norm of u's residual.

        Under R, an error that reaches the frontier counts twice: there, and where it returns to.
        """
        counted = 1 if self.bounced is None else 1 + self.contraction
        return float(np.max(self.linger)) * counted / (1 - self.contraction)

    def step(self, arrivals: Floats, jumps: float = 1) -> Floats:
        """Return where `arrivals` go next, together with `jumps` times the teleport vector."""
        links = self.links
        flow = links.spread(self.per_link * arrivals)
        reached = flow[links.pages] + jumps * self.teleport
        if self.bounced is not None:
            reached += links.collect(flow * self.bounced, weighted=False)
        if self.push_back is None:
            return reached
        kept, returned = self.push_back
        sent_back = np.zeros(len(flow))
        sent_back[links.pages] = returned * reached
        return kept * reached + links.collect(sent_back) / links.totals


def penalise(plain: Walk, dead_share: Floats, penalty: Penalty, loop: Loop, gamma: float) -> Walk:
    """Apply a penalty method to a plain walk. `dead_share` is each page's b/d."""
    links, follow, good_share = plain.links, plain.follow, 1 - dead_share
    match penalty, loop:
        case "push-back", _ if dead_share.any():
            pull = links.spread(1 / links.totals)[links.pages]
            kept = np.where(pull > 0, good_share, 1)
            return replace(plain, push_back=(kept, ratio(dead_share, pull)))
        case "jump", _:
            return replace(plain, teleport=plain.teleport * good_share)
        case "bhits", _:
            in_degrees = links.spread(np.ones(len(links.pages)), weighted=False)
            in_degrees[links.pages] = in_degrees[links.penalty] = 0
            return replace(plain, bounced=ratio(1, in_degrees))
        case "self-loop", "lazy":
            return replace(plain, linger=1 / (1 - gamma * good_share))
        case "self-loop", "teleport":
            check_gamma(gamma, plain.contraction)
            linger = 1 / (1 - gamma * good_share)
            return replace(plain, follow=follow * linger, linger=linger)
        case "self-loop", "links":
            linger = 1 / (1 - follow * good_share / (1 + good_share))
            return replace(plain, follow=follow * linger / (1 + good_share), linger=linger)
    return plain
