"""What is built on the crawl and its ranks. The core imports nothing from here."""
