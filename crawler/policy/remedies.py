"""The setting that gets a crawl past an obstacle."""

from frontrank.storage.records import Obstacle


def remedy_for(obstacle: Obstacle, origin: str) -> str:
    if obstacle is Obstacle.SHELL:
        return f'To let its scripts build the pages, set render.patterns = ["{origin}/*"]'
    return f'To follow them, add [[rules]] with action = "follow" and match = "{origin}/"'
