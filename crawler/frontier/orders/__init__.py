"""The orders in which new URLs can be fetched. Each is one module, without I/O."""

from frontrank.config.settings import Settings
from frontrank.crawler.frontier.orders.base import Order, teleport_of
from frontrank.crawler.frontier.orders.bfs import BreadthFirst
from frontrank.crawler.frontier.orders.indegree import InDegree
from frontrank.crawler.frontier.orders.opic import Opic
from frontrank.crawler.frontier.orders.rank import ByRank

__all__ = ["Order", "order_of", "teleport_of"]


def order_of(settings: Settings) -> Order:
    match settings.crawl.order:
        case "rank":
            return ByRank(settings.priority.alpha)
        case "opic":
            return Opic()
        case "indegree":
            return InDegree()
        case "bfs":
            return BreadthFirst()
