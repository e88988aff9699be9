import json

import numpy as np
import pytest

from frontrank.cli.app import run
from frontrank.common.errors import ConfigError
from frontrank.config.ranking import NamedRanking, RankSettings, all_rankings
from frontrank.ranker.errors import RankError
from frontrank.ranker.methods.recipe import check
from frontrank.ranker.rankings.labelled import LabelledGraph, labelled
from frontrank.ranker.rankings.scores import publishable

URLS = [
    "http://a.test/",
    "http://a.test/hr/1",
    "http://a.test/hr/2",
    "http://b.test/",
    "http://b.test/gone",
    "http://a.test/moved",
]
LINKS = [(0, 1), (0, 2), (0, 3), (1, 0), (1, 2), (2, 0), (2, 4), (3, 0), (3, 1)]
CONFIG = """
[rank]
penalty = "jump"
[rankings.hr]
seeds = ["a.test/hr/*"]
[rankings.mix]
blend = {hr = 3, default = 1}
"""


@pytest.fixture
def rank(tmp_path, monkeypatch, capsys):
    """Runs the command on a small edge file: the scores by URL, or the error, and stderr."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges.csv").write_text("".join(f"{URLS[a]},{URLS[b]}\n" for a, b in LINKS))
    (tmp_path / "statuses.csv").write_text(f"url,status\n{URLS[4]},404\n")

    def command(flags="", status=0):
        files = "rank --edges edges.csv --statuses statuses.csv --all --format json"
        assert run(f"{files} {flags}".split()) == status
        out, command.stderr = capsys.readouterr()
        return command.stderr if status else {row["url"]: row["rank"] for row in json.loads(out)}

    return command


def test_rows_come_best_first_and_the_bound_and_virtual_share_go_to_stderr(rank):
    scores = list(rank().values())
    assert scores == sorted(scores, reverse=True)
    assert sum(scores) == pytest.approx(1)
    assert "is at most" in rank.stderr
    assert "virtual node holds" in rank.stderr
    rank("--method hits")
    assert "no proven error bound" in rank.stderr


def test_the_default_penalty_is_push_back_where_it_applies_and_follows_the_statuses(rank):
    assert rank() == rank("--penalty push-back") != rank("--penalty none")
    assert rank("--penalty-statuses 403,410") == rank("--penalty none")
    for flags in ("--method salsa", "--damping total", "--dangling prune"):
        assert rank(flags) == rank(f"{flags} --penalty none")


def test_custom_weights_are_scaled_so_they_can_spell_linear_damping(rank):
    linear = rank("--damping linear --length 3")
    assert rank("--damping custom --weights 3,2,1") == pytest.approx(linear)


def test_a_seed_is_one_url_a_pattern_or_a_line_of_a_file(rank, tmp_path):
    flags = "--penalty none --damping linear --length 1"  # This is the teleport vector itself.

    def teleport(seeds):
        return {url: score for url, score in rank(f"{flags} {seeds}").items() if score}

    assert teleport("--seed HTTP://A.test:80") == teleport("--seed http://a.test/") == {URLS[0]: 1}
    assert teleport("--seed /hr/") == {URLS[1]: 0.5, URLS[2]: 0.5}
    assert teleport("--seed b.test --seed http://c.test/") == {URLS[3]: 1}
    assert "http://c.test/" in rank.stderr
    (tmp_path / "seeds.csv").write_text(f"url,weight\n{URLS[1]},3\n{URLS[3]},1\n")
    assert teleport("--seeds-file seeds.csv") == pytest.approx({URLS[1]: 0.75, URLS[3]: 0.25})


def test_named_rankings_blend_and_flags_change_them(rank, tmp_path):
    jump, hr, salsa = rank("--penalty jump"), rank("--seed /hr/*"), rank("--method salsa")
    other = rank("--seed http://b.test/")
    (tmp_path / "frontrank.toml").write_text(CONFIG)
    assert (rank(), rank("--ranking hr"), rank("--method salsa")) == (jump, hr, salsa)
    assert rank("--ranking hr --seed http://b.test/") == other
    mixed = {url: 0.75 * hr[url] + 0.25 * jump[url] for url in hr}
    assert rank("--ranking mix") == pytest.approx(mixed, abs=1e-8)
    assert "is a blend" in rank("--ranking mix --alpha 0.5", status=2)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--method hits --penalty push-back", "hits has none"),
        ("--method indegree --alpha 0.85", "indegree has none"),
        ("--method salsa --adaptive-jump", "salsa has none"),
        ("--damping total --penalty jump", "length alone"),
        ("--damping linear --length 4 --alpha 0.5", "already sets"),
        ("--damping total --dangling prune", "does not have"),
        ("--damping hyper --alpha 1", "no hyper damping matches"),
        ("--length 4", "belongs to damping linear"),
        ("--loop lazy", "belongs to penalty self-loop"),
        ("--penalty self-loop --gamma 0.2", "gamma below"),
        ("--group-weight targets", "merges no links"),
        ("--dangling uniform --teleport roots", "every node"),
        ("--teleport balanced --seed /hr/", "needs no seeds"),
        ("--teleport seeds", "needs seeds"),
        ("--seed http://a.test/hr/", "no known URL"),
        ("--damping custom", "needs a weight"),
        ("--damping custom --weights 1,x", "--weights"),
        ("--damping hyper --exponent 1", "--exponent"),
        ("--alpha nan", "--alpha"),
        ("--method hit", "Did you mean hits"),
        ("--ranking hr", "default, content"),
        ("--query words", "needs a crawl"),
    ],
)
def test_a_request_without_meaning_is_refused_in_one_line_with_the_reason(rank, flags, reason):
    message = rank(flags, status=2)
    assert reason in message
    assert message.count("\n") == 1


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"x": {"method": "hits", "penalty": "push-back"}}, r"\[rankings.x\]: penalty"),
        ({"x": {"blend": {"y": 1}}, "y": {"blend": {"x": 1}}}, "x -> y -> x"),
        ({"x": {"blend": {"z": 1}}}, "no ranking"),
        ({"x": {"blend": {"content": 1}, "alpha": 0.5}}, "only mixes"),
        ({"x": {"blend": {"y": 1}}, "y": {"method": "spam-mass"}}, "spam mass"),
        ({"x": {"seeds_file": "missing.txt"}}, "no file"),
        ({"default": {}}, r"\[rank\] table"),
        ({"a b": {}}, "cannot name"),
    ],
)
def test_tables_without_meaning_are_refused_before_a_crawl(tables, reason):
    with pytest.raises(ConfigError, match=reason):
        check(RankSettings(), {name: NamedRanking(**table) for name, table in tables.items()})


def crawl_like():
    """The last URL redirects to the second. Listing all URLs is an error, as it is costly."""
    web = labelled(URLS, *zip(*LINKS, strict=True), dead=[4])
    return LabelledGraph(
        web.graph,
        lambda: pytest.fail("all URLs were asked for"),
        web.host_names,
        present=np.arange(6) < 5,
        seeds=[0],
        alias=np.array([0, 1, 2, 3, 4, 1]),
        find=lambda urls: {url: URLS.index(url) for url in urls if url in URLS},
    )


def published(**options):
    return publishable(crawl_like(), "default", all_rankings(RankSettings(**options), {}))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "stable-hits"},
        {"dangling": "uniform"},
        {"teleport": "seeds"},
        {"damping": "total"},
        {"level": "dir", "penalty": "bhits"},
        {"level": "domain", "method": "salsa"},
        {"links": "host-rank", "adaptive_jump": True},
    ],
    ids=str,
)
def test_any_method_can_be_published_as_shares_of_the_urls_that_count(options):
    ranks = published(**options)
    for scores in (ranks.scores, ranks.unpenalised):
        assert (len(scores), scores.sum(), scores[5]) == (6, pytest.approx(1), 0)


def test_published_ranks_are_those_that_the_command_prints(rank):
    ranks = published()
    assert dict(zip(URLS[:5], ranks.scores, strict=False)) == pytest.approx(rank())
    assert ranks.unpenalised[2] == pytest.approx(rank("--penalty none")[URLS[2]])
    assert published(level="host").scores[:3].sum() == pytest.approx(rank("--level host")["a.test"])
    masses = rank("--level host --method spam-mass --seed http://a.test/")
    assert published(level="host", method="spam-mass").scores[3] == pytest.approx(masses["b.test"])


def test_a_seed_that_redirects_is_its_target_and_one_not_yet_found_is_waited_for():
    target = published(seeds=[URLS[1]]).scores
    assert published(seeds=[URLS[5], "http://new.test/"]).scores == pytest.approx(target)
    with pytest.raises(RankError, match="no known URL"):
        published(seeds=["http://new.test/"])
