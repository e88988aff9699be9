"""How the value that `content` gives a menu link changes the ranking. This is from no paper."""

import numpy as np

from benchmarks.experiments.subjects import Subject, print_table, scores
from frontrank.ranker.methods.assembly import Problem, solve
from frontrank.ranker.methods.comparison import kendall_tau
from frontrank.ranker.methods.grouping import links_by_group
from frontrank.ranker.methods.link_values import common_links
from frontrank.ranker.methods.recipe import Recipe

VALUES = (1, 0.2, 0.05, 0.02, 0.01, 0.002)
# For judging, a menu target is a URL that this share of a host of this many pages links to.
MENU_SHARE, HOST_PAGES = 0.95, 50


def menus(subject: Subject) -> None:
    graph = subject.graph
    counts = links_by_group(graph, graph.hosts).tocoo()
    pages = np.bincount(graph.hosts[graph.crawled], minlength=counts.shape[0])[counts.row]
    is_menu = np.zeros(graph.size, dtype=np.bool_)
    is_menu[counts.col[(pages >= HOST_PAGES) & (counts.data >= MENU_SHARE * pages)]] = True
    marks, plain = common_links(graph), scores(graph, penalty="push-back")
    rows = []
    for value in VALUES:
        values = np.where(marks, value, 1.0)
        problem = Problem(Recipe(), graph, np.ones_like(is_menu), values, graph.dead_shares(values))
        found = solve(problem).scores
        best = is_menu[np.argsort(-found)]
        figures = [best[:20].sum(), best[:100].sum(), f"{found[is_menu].sum():.1%}"]
        figures.append(f"{problem.dead_share[graph.crawled].mean():.2%}")
        rows.append([str(value), *map(str, figures), f"{kendall_tau(found, plain):.2f}"])
    heading = ["Value", "In the top 20", "In the top 100", "Their rank", "Mean b/d", "τ with plain"]
    title = f"{is_menu.sum()} menu targets; {marks.mean():.0%} of the links are discounted"
    print_table(title, heading, rows)
