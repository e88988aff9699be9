"""Reading a query. Any string is one: what is not syntax is words."""

import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from config.section import parse_duration
from frontrank._search.kinds import kind_called
from frontrank._search.words import UNSPACED, words_of
from storage.search_words import LONGEST_PHRASE, Phrase

_LONGEST_QUERY = 2000
_MAX_TERMS = 16
_QUOTES = str.maketrans(dict.fromkeys("“”„«»「」", '"'))
_PART = re.compile(
    r'(?P<minus>-(?=["\w]))?(?:(?P<filter>(?i:site|type|filetype|after|before)):(?=\S))?'
    r'(?:"(?P<quoted>[^"]*)"?|(?P<bare>[^\s"]+))'
)
_SMALL_WORDS = frozenset(
    words_of(
        "a an and are as at be by can do does for from how i in is it my of on or the to was "
        "what when where which who why with"
    )
)


@dataclass(frozen=True)
class Term:
    """Something that a page must have, in any of its spellings."""

    spellings: tuple[Phrase, ...]  # As typed, and whatever is as good: synonyms, or after an OR.
    inflections: tuple[Phrase, ...] = ()
    is_quoted: bool = False

    @property
    def phrases(self) -> tuple[Phrase, ...]:
        return self.spellings + self.inflections


@dataclass
class Query:
    terms: list[Term] = field(default_factory=list)
    typed: str = ""  # The words, without filters and exclusions.
    excluded: list[Phrase] = field(default_factory=list)
    sites: list[str] = field(default_factory=list)
    excluded_sites: list[str] = field(default_factory=list)
    kinds: list[str] = field(default_factory=list)
    excluded_kinds: list[str] = field(default_factory=list)
    after: int | None = None
    before: int | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def words(self) -> Phrase:
        return words_of(self.typed)[:LONGEST_PHRASE]

    @property
    def is_filtered(self) -> bool:
        has_dates = (self.after, self.before) != (None, None)
        return has_dates or any((self.sites, self.excluded_sites, self.kinds, self.excluded_kinds))

    def add_filter(self, name: str, value: str, *, negated: bool = False) -> None:
        """Raises ValueError for a date that is none."""
        if name == "site":
            (self.excluded_sites if negated else self.sites).append(value)
        elif name in ("type", "filetype"):
            (self.excluded_kinds if negated else self.kinds).append(kind_called(value))
        elif (name == "after") != negated:
            self.after = _start_of(value)
        else:
            self.before = _start_of(value)


def parse(text: str, synonyms: Sequence[Sequence[str]] = ()) -> Query:
    query, typed = Query(), []
    for part in _PART.finditer(cleaned(text).translate(_QUOTES)):
        value = part["bare"] or part["quoted"]
        words = words_of(value)[:LONGEST_PHRASE]
        if part["filter"]:
            try:
                query.add_filter(part["filter"].lower(), value, negated=bool(part["minus"]))
            except ValueError as error:
                query.notes.append(f"{part['filter']}: was left out. {error}")
        elif words and part["minus"]:
            query.excluded.append(words)
        elif words:
            typed.append((value, Term((words,), is_quoted=not part["bare"])))
    if not typed and query.excluded:  # Such as -Xmx: an option, since nothing is left to narrow.
        typed = [(" ".join(words), Term((words,))) for words in query.excluded]
        query.excluded = []
    query.typed = " ".join(value for value, _ in typed)
    terms = _without_small_words(_with_synonyms(_with_choices(typed), synonyms))
    query.terms = list(dict.fromkeys(map(_inflected, terms)))
    if len(query.terms) > _MAX_TERMS or len(query.excluded) > _MAX_TERMS:
        query.notes.append(f"Only the first {_MAX_TERMS} words were used.")
        del query.terms[_MAX_TERMS:], query.excluded[_MAX_TERMS:]
    return query


def cleaned(text: str) -> str:
    """Without what no database takes."""
    return re.sub("[\x00\ud800-\udfff]", " ", text[:_LONGEST_QUERY])


def loosened(terms: Sequence[Term]) -> list[Term]:
    """Unquoted compounds in pieces: words, or pairs of characters where there are no spaces."""
    loose = []
    for term in terms:
        words = term.spellings[0]
        if term.is_quoted or len(words) == 1:
            loose.append(term)
        else:
            size = 2 if UNSPACED.search("".join(words)) else 1
            loose += [Term((words[n : n + size],)) for n in range(len(words) - size + 1)]
    return list(dict.fromkeys(_without_small_words(loose)))[:_MAX_TERMS]


def _with_choices(typed: list[tuple[str, Term]]) -> list[Term]:
    """Join the terms on both sides of an OR."""
    terms: list[Term] = []
    rest = iter(typed)
    for value, term in rest:
        if value == "OR" and not term.is_quoted and terms and (following := next(rest, None)):
            spellings = terms[-1].spellings + following[1].spellings
            terms[-1] = replace(terms[-1], spellings=spellings[:_MAX_TERMS])
        else:
            terms.append(term)
    return terms


def _with_synonyms(terms: list[Term], synonyms: Sequence[Sequence[str]]) -> list[Term]:
    """The longest run of terms that is in a group of synonyms becomes one term."""
    meanings: dict[Phrase, list[Phrase]] = {}
    for group in synonyms:
        phrases = [words[:LONGEST_PHRASE] for words in map(words_of, group) if words]
        for phrase in phrases:
            meanings.setdefault(phrase, [phrase]).extend(phrases)
    longest, joined = max(map(len, meanings), default=0), []
    while terms:
        length, term = 1, terms[0]
        words: Phrase = ()
        for taken, part in enumerate(terms[:longest], 1):
            if part.is_quoted or len(part.spellings) > 1:
                break
            if (words := words + part.spellings[0]) in meanings:
                length, term = taken, Term(tuple(dict.fromkeys(meanings[words])))
        joined.append(term)
        terms = terms[length:]
    return joined


def _without_small_words(terms: list[Term]) -> list[Term]:
    def is_small(term: Term) -> bool:
        return not term.is_quoted and all(" ".join(s) in _SMALL_WORDS for s in term.spellings)

    return [term for term in terms if not is_small(term)] or terms


def _inflected(term: Term) -> Term:
    if term.is_quoted:
        return term
    *start, last = words = term.spellings[0]
    others = [(*start, form) for form in _other_forms(last)]
    if len(words) == 2 and "".join(words).isascii():
        others.append(("".join(words),))  # e-mail, and email.
    return replace(term, inflections=tuple(o for o in others if o not in term.spellings))


def _other_forms(word: str) -> list[str]:
    """The English plural or singular. A form that is no word finds nothing, and costs little."""
    if len(word) < 3 or not (word.isascii() and word.isalpha()):
        return []
    if word.endswith("ies"):
        return [word[:-3] + "y", word[:-1]]
    if word.endswith(("ses", "xes", "ches", "shes")):
        return [word[:-1], word[:-2]]
    if word.endswith(("ss", "us", "x", "ch", "sh")):
        return [word + "es"]
    if word.endswith("s"):
        return [word[:-1]] if len(word) > 3 else []
    return [word[:-1] + "ies" if re.search("[^aeiou]y$", word) else word + "s"]


def _start_of(period: str) -> int:
    """The first second of 2024, 2024-03 or 2024-03-01 in UTC, or the time 30d ago."""
    try:
        if date := re.fullmatch(r"(\d{4})(?:[-/](\d\d?)(?:[-/](\d\d?))?)?", period.strip()):
            year, month, day = (int(number or 1) for number in date.groups())
            return int(datetime(year, month, day, tzinfo=UTC).timestamp())
        if period[-1:].isalpha() and isinstance(ago := parse_duration(period), float) and ago >= 0:
            return int(max(time.time() - ago, 0))
    except ValueError:
        pass
    raise ValueError(f"{period!r} is not a date. Write one such as 2024, 2024-03-01 or 30d.")
