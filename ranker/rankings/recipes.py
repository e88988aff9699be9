"""Settings as the ranker's recipes. Nothing heavy is imported, so a crawl can check them first."""

from collections.abc import Collection, Mapping
from importlib.util import find_spec

from frontrank.config.errors import ConfigError
from frontrank.config.ranking import DEFAULT, NamedRanking, RankOptions, all_rankings
from frontrank.ranker.errors import RankError
from frontrank.ranker.methods.recipe import Recipe

_USUAL_EXPONENT = 2.0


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


def recipe_of(options: RankOptions, asked_for: Collection[str] | None = None) -> Recipe:
    """Refuse any option that was `asked_for` and has no effect; by default, any that was changed.

    So a flag can choose another method than the config file, whose other options then lapse.
    """
    asked = {
        "seeds" if option == "seeds_file" else option
        for option in (_changed(options) if asked_for is None else asked_for)
    }
    values = options.model_dump(include=set(Recipe.model_fields), exclude_none=True)
    if (options.seeds or options.seeds_file or "seeds" in asked) and "teleport" not in asked:
        values["teleport"] = "seeds"
    if options.damping == "hyper" and "alpha" not in asked:
        # The match for the usual alpha is 1.4, and takes too long on a large graph.
        values["exponent"] = options.exponent or _USUAL_EXPONENT
    recipe = Recipe(**values)
    recipe.check(asked)
    if recipe.distributed and not all(map(find_spec, ["distributed", "pyarrow"])):
        raise RankError("the dask engine needs Dask and pyarrow. Install frontrank[dask]")
    return recipe


def _changed(options: RankOptions) -> list[str]:
    return [
        name
        for name, field in RankOptions.model_fields.items()
        if getattr(options, name) != field.default
    ]


def _check_blend(options: NamedRanking, rankings: Mapping[str, NamedRanking]) -> None:
    if options.blend and (others := _changed(options)):
        raise RankError(f"a blend only mixes other rankings. Set {others[0]} in one of those")
    for part in options.blend:
        if rankings[part].method == "spam-mass":
            raise RankError(f"{part} is a spam mass, not a share of rank. Take it out of the blend")
