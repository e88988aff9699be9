"""Rank order for a Scrapy spider. Start `frontrank serve --no-fetch URL`, and in settings.py:

    ADDONS = {"frontrank.scrapy.Addon": 0}
    FRONTRANK_URL = "http://127.0.0.1:8700"   # The default.
    FRONTRANK_TOKEN = "…"                     # The control token, if the daemon has one.

The requests that the spider makes from a page are that page's links. The daemon says which to
fetch next, under its own scope, robots.txt and pace.
"""

from typing import Any

__all__ = ["Addon"]
_MODULE = "frontrank.features.outside_fetchers.scrapy_addon"


class Addon:
    def update_settings(self, settings: Any) -> None:
        settings.set("SCHEDULER", f"{_MODULE}.LeaseScheduler", "addon")
        # It sees the requests that all others let pass.
        settings["SPIDER_MIDDLEWARES"][f"{_MODULE}.Reporter"] = 10
        # It sees a response once its cookies are kept (700), and before it is followed (600).
        settings["DOWNLOADER_MIDDLEWARES"][f"{_MODULE}.Reporter"] = 650
