"""The analysis as text."""

from collections.abc import Callable, Sequence
from typing import Any

from frontrank.cli.options import Format
from frontrank.cli.output import Column, print_heading, print_rows
from frontrank.common.text import counted, share
from frontrank.features.study.analyze.findings import Analysis, Distribution, Portion

_BAR = 24
_HOP_ROWS = 12
_RATE_ROWS = 8
_MEANINGS = {
    "core": "all reach one another",
    "in": "lead to the core, which has no way to them",
    "out": "reached from the core, with no way back",
    "tubes": "lead from in to out, past the core",
    "tendrils": "attached in some other way",
    "disconnected": "no link joins them to the rest",
}
_RANK = Column("rank", show=share, right=True)


def print_analysis(found: Analysis) -> None:
    print(
        f"{counted(found.urls, 'URL')}, {found.pages_with_links:,} of them with links, and "
        f"{counted(found.links, 'link')}. Rank is that of the {found.ranking} ranking."
    )
    overview = (_bow_tie, _frontier, _crawled_links, _penalties, _spread, _hops)
    for section in (*overview, _dead_ends, _spider_traps, _link_farms):
        section(found)


def _bow_tie(found: Analysis) -> None:
    print_heading("Bow-tie")
    _portions("part", found.bow_tie, found.urls)


def _frontier(found: Analysis) -> None:
    print_heading("Frontier: the URLs with no known links")
    _portions("kind", found.frontier, found.urls)
    print(f"The virtual node, where jumps and the frontier lead, holds {found.virtual_share:.1%}.")


def _portions(heading: str, portions: Sequence[Portion], urls: int) -> None:
    rows = [
        {**vars(p), "share": p.urls / urls, "meaning": _MEANINGS.get(p.name)}
        for p in portions
        if p.urls
    ]
    columns = [Column("name", heading), _count("urls", "URLs"), _percent("share", "of all")]
    _table(rows, [*columns, _percent("rank", "rank"), Column("meaning", " ", may_cut=True)])


def _crawled_links(found: Analysis) -> None:
    print_heading("Pages, by how many of their links lead to crawled URLs")
    shares = {name: getattr(found.crawled_links, name) for name in ("all", "some", "none")}
    _bars("links", "pages", shares, full=1)
    if shares["all"] < 1:
        half = next(n for n, pages in enumerate(found.crawled_links.at_most) if pages >= 0.5)
        print(f"The median page has {half}% of its links crawled.")


def _penalties(found: Analysis) -> None:
    penalties = found.penalty_rate
    print_heading("Penalty pages")
    if not penalties.penalty_pages:
        print("None.")
        return
    print(
        f"{penalties.penalty_pages:,}, which is {percentage(penalties.rate)} of the crawled URLs."
    )
    if len(stretches := penalties.over_crawl) > 1:
        step, start, rates = -(-len(stretches) // _RATE_ROWS), 0, {}
        for first in range(0, len(stretches), step):
            part = stretches[first : first + step]
            rates[f"{start + 1:,} to {part[-1].fetches:,}"] = sum(s.rate for s in part) / len(part)
            start = part[-1].fetches
        _bars("fetches", "rate", rates, full=max(rates.values()))


def _spread(found: Analysis) -> None:
    print_heading("Links and rank for each URL")

    def row(name: str, values: Distribution, show: Callable[[float], str]) -> dict[str, str]:
        figures = {key: show(getattr(values, key)) for key in ("median", "mean", "p99", "max")}
        return {"name": name, **figures, "url": values.max_url}

    rows = [
        row("links in", found.in_degree, _number),
        row("links out", found.out_degree, _number),
        row("rank ÷ mean", found.rank, lambda rank: _number(rank / found.rank.mean)),
    ]
    figures = [Column(name, right=True) for name in ("median", "mean", "p99", "max")]
    _table(rows, [Column("name", " "), *figures, Column("url", "at")])
    top = found.concentration
    print(
        f"The top 1% of URLs hold {top.top_1_percent:.1%} of all rank, and the top 10% hold "
        f"{top.top_10_percent:.1%} (Gini {top.gini:.2f})."
    )
    if found.in_degree.zeros:
        print(f"Nothing links to {counted(found.in_degree.zeros, 'URL')}.")


def _hops(found: Analysis) -> None:
    hops = found.hop_plot
    if hops.effective_diameter is None:
        return
    print_heading("Distances" + ("" if hops.exact else f", sampled from {hops.sources:,} pages"))
    print(
        f"A path joins {percentage(hops.connected_share)} of all pairs. Its mean length is "
        f"{hops.mean_distance:.1f}, and 90% are within {hops.effective_diameter}."
    )
    total, longest = sum(hops.pairs), len(hops.pairs)
    step = -(-hops.effective_diameter // (_HOP_ROWS - 1))
    starts = list(range(0, longest, step))[:_HOP_ROWS]
    shares = {
        f"{start + 1} to {end}" if end > start + 1 else f"{end}": sum(hops.pairs[start:end]) / total
        for start, end in zip(starts, [*starts[1:], longest], strict=True)
    }
    _bars("links", "pairs", shares, full=max(shares.values()))


def _dead_ends(found: Analysis) -> None:
    ends = found.dead_ends
    print_heading("Dead ends: working URLs that link nowhere")
    print(f"{ends.urls:,}, holding {percentage(ends.rank)} of all rank." if ends.urls else "None.")
    if ends.blind_alleys:
        print(
            f"From {counted(ends.blind_alleys, 'page')} with links, all ways end in the frontier."
        )
    _table(ends.top, [_RANK, Column("url")])


def _spider_traps(found: Analysis) -> None:
    traps = found.spider_traps
    print_heading("Spider traps: sets of pages that link only to one another")
    held = f"with {counted(traps.pages, 'page')} and {percentage(traps.rank)} of all rank"
    print(f"{traps.count:,}, {held}." if traps.count else "None.")
    _table(traps.top, [_RANK, _count("pages", "pages"), Column("url", "best page")])


def _link_farms(found: Analysis) -> None:
    print_heading("Likely link farms: high rank from pages that trust hardly reaches")
    trusted = counted(found.trusted_pages, "trusted page")
    if not found.trusted_pages:
        print("Not looked for. Name some pages that you trust with --seed.")
    elif not found.link_farms:
        print(f"None, judged from {trusted}.")
    else:
        print(f"Judged from {trusted}. An honest site far from those looks the same: see --seed.")
    mass = Column("spam_mass", show="{:.3f}".format, right=True)
    _table(found.link_farms, [_RANK, mass, _count("supporters", "supporters"), Column("url")])


def _bars(name: str, what: str, shares: dict[str, float], *, full: float) -> None:
    rows = [{"name": n, "share": s, "bar": _bar(s / full)} for n, s in shares.items()]
    _table(rows, [Column("name", name, right=True), _percent("share", what), Column("bar", " ")])


def _bar(fraction: float) -> str:
    whole, eighths = divmod(round(fraction * _BAR * 8), 8)
    return "█" * whole + " ▏▎▍▌▋▊▉"[eighths]


def _table(rows: Sequence[Any], columns: Sequence[Column]) -> None:
    print_rows(rows, columns, Format.TABLE)


def _count(field: str, heading: str) -> Column:
    return Column(field, heading, "{:,}".format, right=True)


def _percent(field: str, heading: str) -> Column:
    return Column(field, heading, percentage, right=True)


def percentage(fraction: float) -> str:
    return "<0.1%" if 0 < fraction < 5e-4 else f"{fraction:.1%}"


def _number(value: float) -> str:
    return f"{value:.2g}" if value < 1 else f"{value:,.1f}".removesuffix(".0")
