"""Leasing URLs to another crawler, such as Scrapy, that fetches them in our order."""
