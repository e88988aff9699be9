"""The choices that make up one ranking method, and which of them have a meaning together.

Nothing heavy is imported here, so that a mistake is refused before any work starts.
"""

from collections.abc import Collection, Iterable, Mapping
from importlib.util import find_spec

from frontrank.common.errors import ConfigError
from frontrank.config.ranking import DEFAULT, NamedRanking, Penalty, RankOptions, all_rankings
from frontrank.ranker.errors import RankError

HIGHEST_MATCHED_ALPHA = 0.999
_USUAL_EXPONENT = 2.0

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


class Recipe(RankOptions):
    """Options as `recipe_of` completes them, and what follows from them."""

    penalty: Penalty = "push-back"

    def uses(self, option: str) -> bool:
        """Return whether the option has any effect. If not, the computation leaves it out."""
        return self._objection(option) is None

    @property
    def penalised(self) -> bool:
        return self.penalty != "none" and self.uses("penalty")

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
        if self.distributed and not all(map(find_spec, ["distributed", "pyarrow"])):
            raise RankError("the dask engine needs Dask and pyarrow. Install frontrank[dask]")
        if self.alpha == "auto" or not self.uses("alpha"):
            return
        if self.damping != "exponential" and self.alpha > HIGHEST_MATCHED_ALPHA:
            raise RankError(
                f"no {self.damping} damping matches an alpha above {HIGHEST_MATCHED_ALPHA}. "
                "Lower alpha, or give the length or exponent in its place"
            )
        if self.penalised and (self.penalty, self.loop) == ("self-loop", "teleport"):
            check_gamma(self.gamma, self.alpha)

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


def recipe_of(options: RankOptions, asked_for: Collection[str] | None = None) -> Recipe:
    """Refuse any option that was `asked_for` and has no effect; by default, any that was changed.

    So a flag can choose another method than the config file, whose other options then lapse.
    """
    named = options.model_dump(exclude_defaults=True) if asked_for is None else asked_for
    asked = {"seeds" if option == "seeds_file" else option for option in named}
    values = options.model_dump(include=set(Recipe.model_fields), exclude_none=True)
    if (options.seeds or options.seeds_file or "seeds" in asked) and "teleport" not in asked:
        values["teleport"] = "seeds"
    if options.damping == "hyper" and "alpha" not in asked:
        # The match for the usual alpha is 1.4, and takes too long on a large graph.
        values["exponent"] = options.exponent or _USUAL_EXPONENT
    recipe = Recipe(**values)
    recipe.check(asked)
    return recipe


def check(rank: RankOptions, named: Mapping[str, NamedRanking]) -> None:
    """Refuse a `[rank]` or `[rankings.NAME]` table that has no meaning."""
    rankings = all_rankings(rank, named)
    for name, options in rankings.items():
        try:
            recipe_of(options)
            _check_blend(options, rankings)
            if options.seeds_file and not options.seeds_file.exists():
                raise RankError(f"there is no file {options.seeds_file}. Correct seeds_file")
        except RankError as error:
            table = "rank" if name == DEFAULT else f"rankings.{name}"
            raise ConfigError(f"[{table}]: {error}") from None


def _check_blend(options: NamedRanking, rankings: Mapping[str, NamedRanking]) -> None:
    others = list(options.model_dump(exclude_defaults=True, exclude={"blend"}))
    if options.blend and others:
        raise RankError(f"a blend only mixes other rankings. Set {others[0]} in one of those")
    for part in options.blend:
        if rankings[part].method == "spam-mass":
            raise RankError(f"{part} is a spam mass, not a share of rank. Take it out of the blend")


def check_gamma(gamma: float, alpha: float) -> None:
    """Refuse a teleport loop whose chances of staying and of following a link leave no jump."""
    if gamma + alpha >= 1:
        raise RankError(
            f"the teleport loop needs gamma below 1 - alpha = {1 - alpha:g}, but it is "
            f"{gamma:g}. Lower gamma or alpha, or use the lazy loop"
        )
