"""What goes wrong with a crawl as a whole. A page that fails is a `Visit`, not an error."""


class CrawlError(Exception):
    """The crawl cannot do as it was asked. The message is one line, with the cause and the fix."""
