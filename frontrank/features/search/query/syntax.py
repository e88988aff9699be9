"""Parsing a query. Any string is valid: what is not syntax is words."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from frontrank.common.dates import parse_since
from frontrank.common.errors import UsageError
from frontrank.common.languages import FUNCTION_WORDS, detect_language
from frontrank.features.search.kinds import kind_called
from frontrank.features.search.word_index import LONGEST_PHRASE
from frontrank.features.search.words import UNSPACED, Phrase, words_of

_LONGEST_QUERY = 2000
_MAX_TERMS = 64
_MAX_CHOICES = 16
_MOST_KEYWORDS = 4
_QUOTES = str.maketrans(dict.fromkeys("“”„«»「」", '"'))
_PART = re.compile(
    r'(?P<minus>-(?=["\w]))?(?:(?P<filter>(?i:site|type|filetype|after|before)):(?=\S))?'
    r'(?:"(?P<quoted>[^"]*)"?|(?P<bare>[^\s"]+))'
)
_CLITIC = re.compile(r"(?i)^(?:[cdjlmnst]|qu)['’](?=\w\w)|(?<=\w)['’]s\b")


@dataclass(frozen=True)
class Term:
    """Something that a page should have, in any of its spellings."""

    spellings: tuple[Phrase, ...]  # As typed, and whatever is as good: synonyms, or after an OR.
    forms: tuple[Phrase, ...] = ()  # Others that some page has, such as its plural.
    is_quoted: bool = False

    @property
    def phrases(self) -> tuple[Phrase, ...]:
        return self.spellings + self.forms

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        """Finds the term in normalised words that have a space at both ends."""
        longest_first = sorted(self.phrases, key=len, reverse=True)
        return re.compile(f" (?:{'|'.join(map(' +'.join, longest_first))})(?= )")


@dataclass
class Query:
    terms: list[Term] = field(default_factory=list)
    typed: str = ""  # The words, without filters and exclusions.
    is_question: bool = False  # It is a sentence, and no page need have all its words.
    stop_words: Collection[str] = ()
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
        """Add a filter such as site: or after:. An invalid date is left out, with a note."""
        if name == "site":
            (self.excluded_sites if negated else self.sites).append(value)
        elif name in ("type", "filetype"):
            (self.excluded_kinds if negated else self.kinds).append(kind_called(value))
        else:
            side = "after" if (name == "after") != negated else "before"
            try:
                setattr(self, side, int(parse_since(value)))
            except UsageError as error:
                self.notes.append(f"{name}: was left out. {error}")
            if minutes := re.fullmatch(r"(\d+) *m", value):
                note = f"was read as {minutes[1]} minutes ago. For months, write {value}o."
                self.notes.append(f"{name}: {value} {note}")


def parse(
    text: str, synonyms: Sequence[Sequence[str]] = (), filters: Mapping[str, str] = {}
) -> Query:
    """Parse a query, with `filters` from flags or fields."""
    query, typed = Query(), []
    for name, given in filters.items():
        if value := cleaned(given).strip():
            query.add_filter(name, value)
    for part in _PART.finditer(cleaned(text).translate(_QUOTES)):
        value = part["bare"] or part["quoted"]
        words = words_of(_CLITIC.sub("", value) if part["bare"] else value)[:LONGEST_PHRASE]
        if part["filter"]:
            query.add_filter(part["filter"].lower(), value, negated=bool(part["minus"]))
        elif words and part["minus"]:
            query.excluded.append(words)
        elif words:
            typed.append((value, Term((words,), is_quoted=not part["bare"])))
    if not (typed or query.is_filtered):  # Such as -Xmx: an option, as nothing is left to narrow.
        typed = [(" ".join(words), Term((words,))) for words in query.excluded]
        query.excluded = []
    query.typed = " ".join(value for value, _ in typed)
    query.stop_words = _stop_words(query.typed)
    terms = _with_synonyms(_with_choices(typed), synonyms)
    keywords = _without(query.stop_words, terms)
    query.terms = list(dict.fromkeys(keywords))
    query.is_question = len(terms) - len(keywords) > 1 or len(query.terms) > _MOST_KEYWORDS
    if len(query.terms) > _MAX_TERMS or len(query.excluded) > _MAX_TERMS:
        query.notes.append(f"Only the first {_MAX_TERMS} words were used.")
        del query.terms[_MAX_TERMS:], query.excluded[_MAX_TERMS:]
    return query


def cleaned(text: str) -> str:
    """Shorten the text, and remove the characters that no database accepts."""
    return re.sub("[\x00\ud800-\udfff]", " ", text[:_LONGEST_QUERY])


def respelled(text: str, corrections: Mapping[str, str]) -> str:
    """Return the query with some bare words replaced, and all else as it was typed."""

    def part(found: re.Match[str]) -> str:
        if found["minus"] or found["filter"] or not found["bare"]:
            return found[0]
        return re.sub(
            r"[^\W_]+", lambda w: corrections.get(" ".join(words_of(w[0])), w[0]), found[0]
        )

    return _PART.sub(part, cleaned(text).translate(_QUOTES))


def loosened(query: Query) -> list[Term]:
    """Split unquoted compounds into words, or into pairs of characters in unspaced scripts."""
    loose = []
    for term in query.terms:
        words = term.spellings[0]
        if term.is_quoted or len(words) == 1 or len(term.spellings) > 1:
            loose.append(term)
        else:
            size = 2 if UNSPACED.search("".join(words)) else 1
            loose += [Term((words[n : n + size],)) for n in range(len(words) - size + 1)]
    return list(dict.fromkeys(_without(query.stop_words, loose)))[:_MAX_TERMS]


def _stop_words(typed: str) -> Collection[str]:
    """Return the function words of the query's language, which is English if it cannot be told.

    Those that capitals make a name, as in "IT support", are left out.
    """
    function_words = words_of(FUNCTION_WORDS[detect_language(typed) or "en"])
    names = [] if typed.isupper() else re.findall(r"\b[A-Z]{2,}\b", typed)
    return set(function_words) - {name.lower() for name in names}


def _without(stop_words: Collection[str], terms: list[Term]) -> list[Term]:
    def is_stop_word(term: Term) -> bool:
        return not term.is_quoted and all(" ".join(s) in stop_words for s in term.spellings)

    return [term for term in terms if not is_stop_word(term)] or terms


def _with_choices(typed: list[tuple[str, Term]]) -> list[Term]:
    """Join the terms on both sides of an OR."""
    terms: list[Term] = []
    rest = iter(typed)
    for value, term in rest:
        if value == "OR" and not term.is_quoted and terms and (following := next(rest, None)):
            spellings = terms[-1].spellings + following[1].spellings
            terms[-1] = replace(terms[-1], spellings=spellings[:_MAX_CHOICES])
        else:
            terms.append(term)
    return terms


def _with_synonyms(terms: list[Term], synonyms: Sequence[Sequence[str]]) -> list[Term]:
    """Replace each longest run of terms that has synonyms by one term with all of them."""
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
