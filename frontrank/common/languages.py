"""Detection of a text's language from its function words.

Documents declare no language and templates often declare the wrong one, so the words decide.
"""

import string

# By ISO 639-1 code. The search index stores a language's position here, so add only at the end.
FUNCTION_WORDS = {
    "en": "a about also am an and any are as at be been being but by can could did do does "
    "for from had has have he her his how i if in into is it its me must my of on or our she "
    "should so some such than that the their them then there these they this those to was we were "
    "what when where whether which who whom whose why will with would you your",
    "de": "aber als am auch auf aus bei bis das dass dem den der des die ein eine einem einen "
    "einer es für gibt hat ich im in ist kann man mein meine meinen mit nach nicht oder sich sie "
    "sind über und vom von wann warum was welche wer werden wie wir wird wo zu zum zur",
    "fr": "à au aux avec ce ces cette comment d dans de des du elle en est et il j je l la le "
    "les ma mes mon ne nous ou où par pas pour pourquoi qu quand que quel quelle qui sont sur un "
    "une vos votre vous",
    "es": "a al como con cual cuando de del donde el en es esta este hay la las lo los mi mis "
    "para pero por puede puedo que quien se son su sus un una y",
    "it": "a al alla che chi come con da dei del della delle di dove e gli i il in l la le "
    "mia mio nel nella non per posso quando questo si sono un una",
    "pt": "a ao as com como da das de do dos e em meu minha na não no o onde os ou para "
    "pelo por posso qual quando que se são seu sua um uma você",
    "nl": "aan als bij dat de deze die een en het hoe ik in is je kan met mijn naar niet of om "
    "op te uw van voor waar wanneer wat wie worden wordt zijn",
    "sv": "att av de den det du eller en ett för från har hur i inte jag kan med min mitt när "
    "och om på ska som till vad var är",
    "da": "af at de den det du efter eller en er et for fra har hvad hvor hvordan i ikke jeg "
    "kan med min mit og om på skal som til bliver",
    "no": "av å de den det du etter eller en er et for fra har hva hvor hvordan i ikke jeg "
    "kan med min mitt og om på skal som til blir",
    "fi": "että ei ja jos joka kanssa kuin kun mikä missä miten mitä mutta myös ole on ovat "
    "se sekä tai tämä voi",
    "ru": "а в где для если за и из или к как когда мне мой на не о от по при с у что это я",
    "tr": "ama bir bu da daha de gibi için ile mi nasıl ne nerede olan olarak ve veya",
    "ar": "أن أو أين إلى التي الذي على عن في كيف لا ما متى مع من هذا هذه هل هو هي",
    "hu": "a az egy és hogy hogyan hol is kell meg mi mikor nem vagy van",
    "ro": "care ce cu cum de din este în la nu o pe pentru sau să se sunt și un unde",
    "el": "από για δεν είναι η και με να ο οι που πώς σε στην στο τα την της τι το του των",
    "id": "adalah anda apa atau bagaimana dalam dan dari dengan di ini itu ke pada saya "
    "tidak untuk yang",
    "ca": "a al amb com de del dels el els en és i la les per que un una aquest això",
    "hi": "और का कि की के कैसे को क्या नहीं पर में यह से है हैं",
    "pl": "co czy dla do gdzie i jak jest lub na nie od oraz po przez się są to w z że",
    "cs": "a co do jak je jsou k kde na nebo od po pro při s se to v z že",
    "fa": "از است این با برای به چگونه در را که می و یا یک",
}
_LANGUAGES_OF: dict[bytes, list[str]] = {}
for _language, _words in FUNCTION_WORDS.items():
    for _word in _words.encode().split():
        _LANGUAGES_OF.setdefault(_word, []).append(_language)
_PUNCTUATION_TO_SPACES = bytes.maketrans(string.punctuation.encode(), b" " * 32)
_SAMPLE_CHARACTERS = 1000
_MIN_VOTES = 3


def detect_language(text: str) -> str | None:
    """Return the code of the text's language, or None if it has too few function words to tell.

    Only the middle of a long text is read, since a menu may be in another language than the page.
    """
    start = max(len(text) - _SAMPLE_CHARACTERS, 0) // 2
    sample = text[start : start + _SAMPLE_CHARACTERS].lower().replace("’", " ")
    words = sample.encode(errors="replace").translate(_PUNCTUATION_TO_SPACES).split()
    votes = dict.fromkeys(FUNCTION_WORDS, 0)
    for word in _LANGUAGES_OF.keys() & words:
        # Short Latin words are weak evidence, since names, codes and formulas are full of them.
        weight = min(len(word) - 1, 2) if word.isascii() else _MIN_VOTES
        for language in _LANGUAGES_OF[word]:
            votes[language] += weight
    best = max(votes, key=votes.__getitem__)
    return best if votes[best] >= _MIN_VOTES else None
