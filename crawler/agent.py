"""The name by which robots.txt, meta tags and headers address us."""

TOKEN = "frontrank"
