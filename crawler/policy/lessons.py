"""What has been learnt about each host's noise, applied to URLs. `noise.py` does the learning."""

from collections import Counter
from collections.abc import Iterable

from frontrank.crawler.policy.shapes import ANY_CASE, Address
from frontrank.crawler.urls import lower_path, origin_of
from frontrank.storage.noise import Lesson, Remedy


class Lessons:
    def __init__(self, stored: Iterable[Lesson] = ()) -> None:
        self._by_shape: dict[str, Lesson] = {}
        self._released: set[str] = set()
        self.by_origin: Counter[str] = Counter()
        for lesson in stored:
            if lesson.released:
                self._released.add(lesson.shape)
            else:
                self.add(lesson)

    def __bool__(self) -> bool:
        return bool(self._by_shape)

    def is_settled(self, shape: str) -> bool:
        return shape in self._by_shape or shape in self._released

    def add(self, lesson: Lesson) -> None:
        self._by_shape[lesson.shape] = lesson
        self.by_origin[origin_of(lesson.shape)] += 1

    def release(self, shape: str) -> Lesson | None:
        """Never learn this again. Return the lesson, if it was in force."""
        self._released.add(shape)
        return self._by_shape.pop(shape, None)

    def rewrite(self, url: str) -> str:
        if origin_of(url) not in self.by_origin:
            return url
        address = Address(url)
        if noise := [
            p for p in address.parameters if self._find(address.shapes_of(p), Remedy.STRIP)
        ]:
            url = address.without(noise)
        return lower_path(url) if address.section.lower() + ANY_CASE in self._by_shape else url

    def against(self, url: str) -> Lesson | None:
        """The lesson by which the URL, as it stands, is not worth a request."""
        return next(iter(self.touching(url)), None)

    def touching(self, url: str) -> list[Lesson]:
        if origin_of(url) not in self.by_origin:
            return []
        address = Address(url)
        shapes = {shape for each in address.parameters for shape in address.shapes_of(each)}
        if lower_path(url) != url:
            shapes.add(address.section.lower() + ANY_CASE)
        rewrites = self._find(shapes, Remedy.STRIP) + self._find(shapes, Remedy.LOWERCASE)
        return rewrites + self._find(_shapes_to_hold(address), Remedy.HOLD)

    def _find(self, shapes: set[str], remedy: Remedy) -> list[Lesson]:
        found = (self._by_shape[shape] for shape in sorted(shapes & self._by_shape.keys()))
        return [lesson for lesson in found if lesson.remedy is remedy]


def _shapes_to_hold(address: Address) -> set[str]:
    shapes = {ending.shape for ending in address.endings}
    if not address.is_paged:  # A list may be linked only with its sort order.
        shapes.update(*map(address.shapes_of, address.parameters))
    return shapes
