"""The choices that make up one ranking method, and which of them have a meaning together.

Nothing heavy is imported here, so that a mistake is refused before any work starts.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from frontrank.ranker.errors import RankError

if TYPE_CHECKING:
    from frontrank.ranker.methods.penalties import Loop, Penalty
    from frontrank.ranker.methods.teleport import Teleport

DEFAULT_TOLERANCE = 1e-8
HIGHEST_MATCHED_ALPHA = 0.999

_WALKS = {"pagerank", "spam-mass"}
_WALK_OPTIONS = {"alpha", "teleport", "seeds", "dangling", "adaptive_jump", "damping"}
_OWNERS = {
    "loop": ("penalty", "self-loop"),
    "gamma": ("penalty", "self-loop"),
    "length": ("damping", "linear"),
    "exponent": ("damping", "hyper"),
    "weights": ("damping", "custom"),
    "scheduler": ("engine", "dask"),
}
# These ask for nothing, so every method accepts them.
_NEUTRAL = {"penalty": "none", "links": "plain", "adaptive_jump": False, "engine": "local"}


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """docs/ranking.md explains each field. An `alpha` of None suits the graph's size."""

    method: str = "pagerank"
    alpha: float | None = 0.85
    teleport: "Teleport" = "crawled"
    dangling: str = "frontier"
    penalty: "Penalty" = "push-back"
    loop: "Loop" = "teleport"
    gamma: float = 0.1
    level: str = "page"
    group_weight: str = "links"
    links: str = "plain"
    adaptive_jump: bool = False
    damping: str = "exponential"
    length: int | None = None
    exponent: float | None = None
    weights: Sequence[float] = ()
    tolerance: float | None = None
    engine: str = "local"
    scheduler: str | None = None

    def uses(self, option: str) -> bool:
        """Return whether the option has any effect.

        One that has none is left out of the computation.
        """
        return self._objection(option) is None

    @property
    def penalised(self) -> bool:
        return self.penalty != "none" and self.uses("penalty")

    @property
    def seeded(self) -> bool:
        return self.uses("seeds")

    @property
    def needs_places(self) -> bool:
        """Whether the nodes' hosts, directories or roots have any bearing on the scores."""
        by_host = self.teleport in ("balanced", "roots")
        return by_host or (self.level, self.links) != ("page", "plain")

    @property
    def distributed(self) -> bool:
        return self.engine == "dask" and self.uses("engine")

    def check(self, asked_for: Iterable[str]) -> None:
        """Refuse any option that was asked for by name and would have no effect."""
        for option in sorted(asked_for):
            if option in _NEUTRAL and getattr(self, option) == _NEUTRAL[option]:
                continue
            if objection := self._objection(option):
                name = option.replace("_", "-")
                raise RankError(f"{name} has no meaning here: {objection}. Leave one of them out")
        if self.damping == "custom" and self.uses("damping") and not any(self.weights):
            raise RankError("custom damping needs a weight above 0. Give weights, such as 4,3,2,1")
        matched = self.damping != "exponential" and self.uses("alpha")
        if matched and self.alpha is not None and self.alpha > HIGHEST_MATCHED_ALPHA:
            raise RankError(
                f"no {self.damping} damping matches an alpha above {HIGHEST_MATCHED_ALPHA}. "
                "Lower alpha, or give the length or exponent in its place"
            )
        if self.penalised and (self.penalty, self.loop) == ("self-loop", "teleport"):
            self._check_gamma()

    def _check_gamma(self) -> None:
        if self.alpha is not None and self.uses("alpha") and self.gamma + self.alpha >= 1:
            raise RankError(
                f"the teleport loop needs gamma below 1 - alpha = {1 - self.alpha:g}, but it is "
                f"{self.gamma:g}. Lower gamma or alpha, or use the lazy loop"
            )

    def _objection(self, option: str) -> str | None:
        if option in _OWNERS:
            owner, value = _OWNERS[option]
            if getattr(self, owner) != value:
                return f"it belongs to {owner} {value}, and {owner} is {getattr(self, owner)}"
            return self._objection(owner)
        if self.method not in _WALKS and option in {*_WALK_OPTIONS, "penalty"}:
            return f"it shapes a random surfer's walk with jumps, and {self.method} has none"
        return next((reason for holds, reason in self._conflicts(option) if holds), None)

    def _conflicts(self, option: str) -> list[tuple[bool, str]]:
        spam = self.method == "spam-mass"
        damped = self.damping != "exponential"
        by_length = f"{self.damping} damping weighs a path by its length alone"
        uniform = (self.dangling == "uniform" and not spam, "dangling uniform jumps to every node")
        matched = (self.damping, None) in {("linear", self.length), ("hyper", self.exponent)}
        return {
            "penalty": [
                (spam, "spam-mass compares two unpenalised ranks"),
                (damped, by_length),
                (self.dangling == "prune", "dangling prune removes the dead links"),
            ],
            "alpha": [
                (damped and not matched, f"{self.damping} damping already sets each path's weight"),
                (self.adaptive_jump and not damped, "adaptive-jump sets alpha for each page"),
            ],
            "teleport": [(spam, "spam-mass always compares crawled with seeds teleport"), uniform],
            "seeds": [
                uniform,
                (self.teleport != "seeds" and not spam, f"teleport {self.teleport} needs no seeds"),
            ],
            "dangling": [
                (damped and self.dangling == "prune", "prune restores dead ends with alpha, "
                 f"which {self.damping} damping does not have"),
            ],
            "adaptive_jump": [
                (damped, by_length),
                (self.level != "page", f"it needs single links, which level {self.level} merges"),
            ],
            "engine": [
                (self.method not in _WALKS, f"dask runs PageRank, and not {self.method}"),
                (damped, f"dask runs PageRank, and not {self.damping} damping"),
                (self.dangling == "prune", "dask cannot prune dead ends"),
            ],
            "group_weight": [(self.level == "page", "level page merges no links")],
            "links": [
                (self.level != "page" and self.group_weight == "targets",
                 "group-weight targets counts URLs, whatever the links to them are worth"),
            ],
        }.get(option, [])  # fmt: skip
