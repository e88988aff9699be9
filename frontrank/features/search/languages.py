"""A text's language, told by its function words, and the Snowball stems of words in it."""

import threading
from collections.abc import Collection, Sequence

import Stemmer

from frontrank.features.search.words import spaced_bytes, words_of

# The index stores a language as its place here, from 1. So add new ones only at the end.
_FUNCTION_WORDS = {
    "english": "a about also am an and any are as at be been being but by can could did do does "
    "for from had has have he her his how i if in into is it its me must my of on or our she "
    "should so some such than that the their them then there these they this those to was we were "
    "what when where whether which who whom whose why will with would you your",
    "german": "aber als am auch auf aus bei bis das dass dem den der des die ein eine einem einen "
    "einer es für gibt hat ich im in ist kann man mein meine meinen mit nach nicht oder sich sie "
    "sind über und vom von wann warum was welche wer werden wie wir wird wo zu zum zur",
    "french": "à au aux avec ce ces cette comment d dans de des du elle en est et il j je l la le "
    "les ma mes mon ne nous ou où par pas pour pourquoi qu quand que quel quelle qui sont sur un "
    "une vos votre vous",
    "spanish": "a al como con cual cuando de del donde el en es esta este hay la las lo los mi mis "
    "para pero por puede puedo que quien se son su sus un una y",
    "italian": "a al alla che chi come con da dei del della delle di dove e gli i il in l la le "
    "mia mio nel nella non per posso quando questo si sono un una",
    "portuguese": "a ao as com como da das de do dos e em meu minha na não no o onde os ou para "
    "pelo por posso qual quando que se são seu sua um uma você",
    "dutch": "aan als bij dat de deze die een en het hoe ik in is je kan met mijn naar niet of om "
    "op te uw van voor waar wanneer wat wie worden wordt zijn",
    "swedish": "att av de den det du eller en ett för från har hur i inte jag kan med min mitt när "
    "och om på ska som till vad var är",
    "danish": "af at de den det du efter eller en er et for fra har hvad hvor hvordan i ikke jeg "
    "kan med min mit og om på skal som til bliver",
    "norwegian": "av å de den det du etter eller en er et for fra har hva hvor hvordan i ikke jeg "
    "kan med min mitt og om på skal som til blir",
    "finnish": "että ei ja jos joka kanssa kuin kun mikä missä miten mitä mutta myös ole on ovat "
    "se sekä tai tämä voi",
    "russian": "а в где для если за и из или к как когда мне мой на не о от по при с у что это я",
    "turkish": "ama bir bu da daha de gibi için ile mi nasıl ne nerede olan olarak ve veya",
    "arabic": "أن أو أين إلى التي الذي على عن في كيف لا ما متى مع من هذا هذه هل هو هي",
    "hungarian": "a az egy és hogy hogyan hol is kell meg mi mikor nem vagy van",
    "romanian": "care ce cu cum de din este în la nu o pe pentru sau să se sunt și un unde",
    "greek": "από για δεν είναι η και με να ο οι που πώς σε στην στο τα την της τι το του των",
    "indonesian": "adalah anda apa atau bagaimana dalam dan dari dengan di ini itu ke pada saya "
    "tidak untuk yang",
    "catalan": "a al amb com de del dels el els en és i la les per que un una aquest això",
    "hindi": "और का कि की के कैसे को क्या नहीं पर में यह से है हैं",
    "polish": "co czy dla do gdzie i jak jest lub na nie od oraz po przez się są to w z że",
    "czech": "a co do jak je jsou k kde na nebo od po pro při s se to v z že",
    "persian": "از است این با برای به چگونه در را که می و یا یک",
}
UNKNOWN, ENGLISH = 0, 1
_NAMES = ["english", *_FUNCTION_WORDS]
LANGUAGES = range(ENGLISH, len(_NAMES))
_WORDS = [frozenset(words_of(_FUNCTION_WORDS[name])) for name in _NAMES]
_VOTERS = frozenset[str]().union(*_WORDS)
_EVIDENCE = 3
# A word's votes as one number, with a byte for each language, so that one sum counts them all.
# Short Latin words are weak evidence, since names, codes and formulas are full of them.
_VOTES = {
    word: (min(len(word) - 1, 2) if word.isascii() else _EVIDENCE)
    * sum(1 << 8 * language for language in LANGUAGES if word in _WORDS[language])
    for word in _VOTERS
}
_SAMPLE = 1000  # Characters.
_stemmers = threading.local()  # One must not be shared between threads.


def language_of(title: str, text: str) -> int:
    """By a stretch of the middle, since a menu may be in another language than the page.

    Both are folded.
    """
    start = (len(text) - _SAMPLE) // 2
    sample = text[start : start + _SAMPLE] if start > 0 else f"{title} {text}"
    return _language(spaced_bytes(sample).decode().split())


def stop_words_for(words: Sequence[str]) -> Collection[str]:
    """The function words of a query's language, which is English unless it shows otherwise."""
    return _WORDS[_language(words)]


def stems_of(words: Sequence[str], language: int) -> list[str]:
    """Of words in small letters, with their accents. An older Snowball lacks a few languages."""
    name, made = _NAMES[language], vars(_stemmers)
    if name not in made:
        made[name] = Stemmer.Stemmer(name, 0) if name in Stemmer.algorithms() else None
    return list(made[name].stemWords(words) if made[name] else words)


def _language(words: Sequence[str]) -> int:
    voters = _VOTERS.intersection(words)
    votes = sum(map(_VOTES.__getitem__, voters)).to_bytes(len(_NAMES), "little")
    return votes.index(most) if (most := max(votes)) >= _EVIDENCE else UNKNOWN
