"""Detectors, each of which watches first visits for one kind of URL that is not worth a request.

After Bar-Yossef, Keidar and Schonfeld, "Do not crawl in the DUST" (2007). The crawl's own first
visits are the sample, so learning costs no request.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

from lru import LRU

from frontrank.crawler.parse.fingerprints import characters_in
from frontrank.crawler.policy.learned.observations import (
    ObservedPage,
    RecentSet,
    SeenContent,
    stable_hash,
)
from frontrank.crawler.policy.learned.patterns import (
    ANY_CASE,
    LearnedRules,
    exact_query,
    pattern,
    pattern_around_name,
    pattern_of_path,
    pattern_of_section,
    pattern_of_view,
)
from frontrank.crawler.policy.url_parts import Parameter, UrlParts, UrlRole, pages_behind
from frontrank.crawler.urls import directory_of
from frontrank.storage.records import State
from frontrank.storage.rule_records import Effect, Evidence, LearnedRule

_SMALL_SAMPLE = 3  # Enough where a word in the URL, or a random value, is a sign already.
_SAMPLE = 5
_LARGE_SAMPLE = 10
# A page has new content if this share of it is in new sentences. An old version always has a few.
_NEW_SHARE = {UrlRole.UNKNOWN: 0.1, UrlRole.FILTER: 0.3, UrlRole.ORDER: 0.3, UrlRole.VIEW: 0.5}
# So many new characters are new content on a page of any length.
_NEW_CHARACTERS = {UrlRole.UNKNOWN: 60, UrlRole.FILTER: 100, UrlRole.ORDER: 300}


@dataclass
class Detector(ABC):
    name: ClassVar[str]  # Stored with its rules and its evidence.
    _evidence: Callable[[str], Evidence]  # This detector's, by pattern.
    _seen: SeenContent
    _rules: LearnedRules

    def __post_init__(self) -> None:
        """Set up what the detector keeps in memory only."""
        return

    @abstractmethod
    def observe(self, page: ObservedPage) -> Iterator[LearnedRule]:
        """Add a first visit to the evidence, and yield the rules that it now supports."""


class SameContent(Detector):
    """Finds session ids and tracking: two URLs differ in one parameter, and show the same text."""

    name = "same content"

    def __post_init__(self) -> None:
        # By a URL without one parameter, and that one's name: the first page that had it.
        self._first: LRU[int, dict[str, tuple[UrlParts, Parameter, int]]] = LRU(3000)

    def observe(self, page: ObservedPage) -> Iterator[LearnedRule]:
        if not (page.sentences or page.state is State.DEAD):
            return
        for url, parameter, text in self._first.pop(hash(page.url.url), {}).values():
            is_same = text == _text_to_compare(page, parameter)
            yield from self._count_pair(url, parameter, text, is_same=is_same)
        for parameter in page.url.parameters if page.sentences else ():
            plain, text = page.url.without([parameter]), _text_to_compare(page, parameter)
            firsts = self._first.setdefault(hash(plain), {})
            _, first, first_text = firsts.setdefault(parameter.name, (page.url, parameter, text))
            of_plain = self._seen.fingerprint_of(plain)
            if of_plain and (first == parameter or not parameter.is_random):
                is_same = of_plain == page.fingerprint
            elif first != parameter:
                is_same = first_text == text
            else:
                continue
            leads_on = any(f"{parameter.name}=" not in link for link in page.new_links)
            yield from self._count_pair(page.url, parameter, text, is_same=is_same and not leads_on)

    def _count_pair(
        self, url: UrlParts, parameter: Parameter, text: int, *, is_same: bool
    ) -> Iterator[LearnedRule]:
        """Count a pair. A choice must hold on several pages, and a name with several values."""
        for query in {parameter.kind} if parameter.is_random else {parameter.kind, parameter.name}:
            evidence = self._evidence(found := f"{pattern_of_section(url)}?{query}")
            evidence.count(agrees=is_same, value=stable_hash(parameter.value), text=text)
            texts = len(evidence.texts)
            if parameter.is_random:
                needed = _SMALL_SAMPLE * (1 + evidence.against)
                is_enough = texts > 1 and evidence.agreeing >= needed
            elif evidence.against:
                is_enough = False
            elif query == parameter.name:
                is_enough = texts >= _SMALL_SAMPLE and len(evidence.values) >= _SAMPLE
            else:
                is_enough = texts >= _SAMPLE
            if is_same and is_enough:
                reason = f"it made no difference in {evidence.agreeing} pairs"
                yield LearnedRule(found, Effect.STRIP, reason)


def _text_to_compare(page: ObservedPage, parameter: Parameter) -> int:
    """Return a fingerprint. For a random value it leaves out numbers, such as a counter's."""
    return hash(frozenset(page.words)) if parameter.is_random else page.fingerprint


class NoNewContent(Detector):
    """Finds sort orders, filters, old versions and feeds: they show what the host has shown."""

    name = "no new content"

    def observe(self, page: ObservedPage) -> Iterator[LearnedRule]:
        url = page.url
        if page.state is not State.FETCHED or not (page.sentences or url.role is UrlRole.VIEW):
            return
        suspects = [each for each in url.parameters if each.role is url.role]
        for parameter in suspects:
            plain = url.without([parameter])
            in_folder = pattern(url, [*url.segments[:-1], "*"], parameter.kind)
            if url.role is UrlRole.UNKNOWN:
                on_path, works = pattern_of_path(url, parameter.name), self._any_works(plain)
                yield from self._count(page, on_path, Effect.STRIP, parameter.value, works)
                if not parameter.may_name_a_page:
                    yield from self._count_window(page, on_path, parameter.value)
            else:
                works = self._any_works(plain, url.without(suspects), url.without_query)
            value = url.without_query if parameter.kind == parameter.name else plain
            yield from self._count(page, in_folder, Effect.STRIP, value, works)
        if found := pattern_of_view(url):
            works = self._any_works(*pages_behind(url.url)) or bool(page.named_page)
            yield from self._count(page, found, Effect.DROP, url.url, works)

    def _any_works(self, *urls: str) -> bool:
        return any(map(self._seen.fingerprint_of, urls))

    def _count(
        self, page: ObservedPage, found: str, effect: Effect, value: str, plain_form_works: bool
    ) -> Iterator[LearnedRule]:
        role, evidence = page.url.role, self._evidence(found)
        is_new = _has_new_content(page, plain_form_works=plain_form_works)
        evidence.count(agrees=not is_new, value=stable_hash(value))
        evidence.with_plain_form += int(plain_form_works)
        if role is UrlRole.UNKNOWN:
            # It may name a page, so new content clears it. In a folder the first may be new for
            # its frame alone.
            is_cleared = evidence.against > (1 if "*" in found else 0)
            sample = min(len(evidence.values), evidence.with_plain_form)
            is_enough = not is_cleared and sample >= _SAMPLE * (1 + evidence.against)
        else:
            # Early in a crawl, every order of a list is the first to show something.
            long_run = {UrlRole.ORDER: 4, UrlRole.VIEW: 8}.get(role, math.inf)
            is_enough = evidence.agreeing >= _SMALL_SAMPLE * max(1, evidence.against)
            is_enough |= evidence.run >= long_run and evidence.with_plain_form > 0
        if is_enough and not is_new:
            effect = effect if evidence.with_plain_form else Effect.DROP
            yield LearnedRule(found, effect, _nothing_new_in(evidence))

    def _count_window(self, page: ObservedPage, found: str, value: str) -> Iterator[LearnedRule]:
        """Count pages that show known rows in ever new selections under one title: a timeline."""
        if self._evidence(found).run:
            evidence = self._evidence(f"{found} titled {stable_hash(page.title)}")
            evidence.count(agrees=True, value=stable_hash(value), text=hash(frozenset(page.words)))
            counts = self._evidence(found).run, len(evidence.values), len(evidence.texts)
            if min(counts) >= _LARGE_SAMPLE:
                yield LearnedRule(found, Effect.DROP, f"{_LARGE_SAMPLE} in a row repeated one list")


def _has_new_content(page: ObservedPage, *, plain_form_works: bool) -> bool:
    role = page.url.role
    if not page.sentences:  # A file that is not read is an export if its page is known.
        return not plain_form_works
    new_characters = characters_in(page.new_sentences)
    if new_characters / characters_in(page.sentences) >= _NEW_SHARE[role]:
        return True
    if role is UrlRole.VIEW:
        # Its title says "History of", and it links to more views. But a short article under
        # /info/ has a title of its own, and no other URL.
        return page.has_new_title and not plain_form_works
    has_new_text = new_characters >= _NEW_CHARACTERS[role]
    return page.has_new_title or has_new_text or page.leads_to_a_new_page


def _nothing_new_in(evidence: Evidence) -> str:
    return f"{evidence.agreeing} of {evidence.agreeing + evidence.against} brought nothing new"


class NameOfAKnownPage(Detector):
    """Finds views under any word: a page links to its own name behind a prefix or before an ending.

    Behind a prefix a view may have a title and a few dates of its own, but no word that its page
    and the earlier views lack. Below a page or a record's number there are real pages too, so
    there it must have nothing new at all.
    """

    name = "name of a known page"

    def observe(self, page: ObservedPage) -> Iterator[LearnedRule]:
        named, url = page.named_page, page.url
        if named is None or url.role in (UrlRole.FILTER, UrlRole.ORDER) or not page.sentences:
            return
        # Of two copies at one depth, such as /old/leave and /new/leave, neither is the view.
        is_copy = 2 * len(page.sentences & named.sentences) > len(named.sentences)
        if is_copy and len(url.segments) == len(named.url.segments):
            return
        evidence = self._evidence(found := pattern_around_name(url, named.url) or "")
        is_new = _has_new_content(page, plain_form_works=True)
        is_below = url.segments[: len(named.url.segments)] == named.url.segments
        is_short = characters_in(page.new_sentences) < _NEW_CHARACTERS[UrlRole.ORDER]
        if is_new and is_short and not (is_below or named.url.name.isdigit()):
            own_words = page.words - named.words
            is_new = bool(own_words - evidence.words) or page.leads_to_a_new_page
            evidence.note_words(own_words)
        evidence.count(agrees=not is_new, value=stable_hash(named.url.url))
        # The first of its kind may be new for its frame alone.
        if not is_new and len(evidence.values) >= _SAMPLE * max(1, evidence.against):
            yield LearnedRule(found, Effect.DROP_VIEWS, _nothing_new_in(evidence))


class LetterCase(Detector):
    """Finds a server that ignores case: two paths differ in case alone, and show the same page."""

    name = "letter case"

    def __post_init__(self) -> None:
        self._first: LRU[int, tuple[int, int]] = LRU(30_000)  # Spelling and title.

    def observe(self, page: ObservedPage) -> Iterator[LearnedRule]:
        if page.state not in (State.FETCHED, State.DEAD):
            return
        url = page.url
        # Folders may ignore case where the names of pages do not, so only the last segment counts.
        spelling, shown = hash(url.segments[-1]), hash((page.state, page.title))
        key = hash((url.without_query.lower(), url.query))
        first_spelling, first_shown = self._first.setdefault(key, (spelling, shown))
        evidence = self._evidence(found := pattern_of_section(url).lower() + ANY_CASE)
        evidence.pages += 1
        if shown != first_shown:
            evidence.count(agrees=False)
        elif spelling != first_spelling and page.state is State.FETCHED:
            evidence.count(agrees=True, value=stable_hash(url.url.lower()))
            # Every known page is then fetched again in lower case, so variants must be common.
            is_common = len(evidence.values) >= _SAMPLE and evidence.agreeing >= evidence.pages / 20
            if is_common and not evidence.against:
                reason = f"{evidence.agreeing} URLs were another spelling of a page"
                yield LearnedRule(found, Effect.LOWERCASE, reason)


class EndlessPattern(Detector):
    """Finds traps: a long run of pages that bring ever more URLs, and no new title or word.

    That is judged for each pattern alone, so a copy of a manual in another folder is new again.
    A URL has one narrow pattern, and some wide ones for traps that spread over many narrow ones.
    """

    name = "endless pattern"
    _SUSPECT_RUN = 20
    _NARROW_RUN = 200
    _WIDE_RUN = 300
    # A wide pattern may hold real pages beside a trap, so each new one allows so many that are not.
    _RUN_PER_NEW_PAGE = 10

    def __post_init__(self) -> None:
        self._wording = RecentSet(150_000)

    def observe(self, page: ObservedPage) -> Iterator[LearnedRule]:
        is_unread_file = page.state is State.FETCHED and page.content is None
        if is_unread_file or self._rules.fitting(page.url.url, released=True):
            return
        patterns = _narrow_to_wide(page.url.url)
        of_parent = _narrow_to_wide(page.found_on) if page.found_on else []
        new_to = self._count_of_patterns_new_to(page, patterns)
        for found in patterns[:new_to]:
            self._evidence(found).count(agrees=False)
        if new_to == len(patterns):
            for found in of_parent:  # A bare list is worth what the pages on it are worth.
                self._evidence(found).end_run()
            return
        if self._rules.by_pattern.keys().isdisjoint(patterns):
            # Errors lead nowhere, so they are a trap only as the offspring of one that is parked.
            suspects = of_parent if page.links else self._rules.by_pattern.keys() & of_parent
            is_offspring = any(self._evidence(each).run >= self._SUSPECT_RUN for each in suspects)
            yield from self._count_repeat(page, patterns[new_to:], is_offspring=is_offspring)

    def _count_of_patterns_new_to(self, page: ObservedPage, patterns: list[str]) -> int:
        """Return to how many patterns the page is new. New to one is new to all narrower ones."""
        if page.content is None:
            return 0
        title = page.title_without_numbers
        new_titles = self._wording.add({hash((found, title)) for found in patterns})
        for count in range(len(patterns), 0, -1):
            found = patterns[count - 1]
            stored = self._evidence(found).words  # What the run showed, also before a restart.
            if hash((found, title)) in new_titles and page.title_hash not in stored:
                return count
            salt = hash(found)
            if self._wording.add({salt ^ word for word in page.words - stored}):
                return count
        return 0

    def _count_repeat(
        self, page: ObservedPage, patterns: list[str], *, is_offspring: bool
    ) -> Iterator[LearnedRule]:
        for place, found in enumerate(patterns):
            evidence = self._evidence(found)
            evidence.count(agrees=True)
            evidence.offspring += int(is_offspring)
            evidence.note_words(page.words | {page.title_hash})
            longest = self._NARROW_RUN
            if found.endswith(("**", "?*")):
                longest = max(self._WIDE_RUN, self._RUN_PER_NEW_PAGE * evidence.against)
            if evidence.offspring >= _SAMPLE and evidence.run >= longest:
                for wider in patterns[place + 1 :]:
                    self._evidence(wider).end_run()  # The narrower pattern accounts for it.
                reason = f"{evidence.run} pages in a row had no new title or word"
                yield LearnedRule(found, Effect.PARK, reason)
                return


def _narrow_to_wide(url: str) -> list[str]:
    """Return the URL's folder or its parameters, and then all below each of up to three folders."""
    # Without a query the page's own name plays no part, so a folder's pages share one result.
    return _patterns_of(url if "?" in url or url.endswith("/") else f"{directory_of(url)}-")


@lru_cache(maxsize=1024)
def _patterns_of(url: str) -> list[str]:
    parts = UrlParts(url)
    folders = parts.segments[:-1]
    if parts.query:
        patterns = [pattern_of_path(parts, exact_query(parts)), pattern(parts, parts.segments, "*")]
    else:
        patterns = ["/".join([parts.origin, *folders, "*"])]
    depths = range(min(len(folders), 3), 0, -1)
    patterns += [pattern(parts, [*folders[:depth], "**"]) for depth in depths]
    return list(dict.fromkeys(patterns))
