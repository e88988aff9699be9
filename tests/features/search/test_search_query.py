"""Words, query syntax and snippets, which need no store."""

import random

import pytest

from frontrank.features.search.kinds import kind_called, kind_of
from frontrank.features.search.query.snippets import highlights, pieces, snippet
from frontrank.features.search.query.syntax import parse
from frontrank.features.search.words import path_words, spaced_with_ends, words_of


@pytest.mark.parametrize(
    ("written", "typed"),
    [
        ("Sécurité", "securite"),
        ("Se\u0301curite\u0301", "SECURITE"),
        ("Straße", "strasse"),
        ("Łódź, Tromsø", "lodz tromso"),
        ("İSTANBUL", "istanbul"),
        ("ΟΔΟΣ", "οδός"),
        ("Ёлка", "елка"),
        ("ﬁle ＶＰＮ", "file vpn"),
        ("hy\xadphen\xa0a\u200bb—c", "hyphen a b c"),
        ("ｶﾞｲﾄﾞ", "ガイド"),
        ("カ\u3099イト\u3099", "ガイド"),
        ("مُحَمَّد", "محمد"),
        ("\u06a9ارمند مرخص\u06cc ۱۴", "\u0643ارمند مرخص\u064a 14"),
        ("إجازة على", "اجازه علي"),
        ("VPN接続", "vpn 接 続"),
    ],
)
def test_spellings_of_the_same_words_fold_alike(written, typed):
    assert words_of(written) == words_of(typed) != ()


def test_marks_that_make_another_word_are_kept():
    assert words_of("ガ") != words_of("カ")
    assert words_of("किताब") == ("किताब",)


def test_folding_a_text_at_once_and_character_by_character_agree():
    chance = random.Random(0)
    alphabet = [chr(chance.randrange(0x80, 0x3000)) for _ in range(3000)] + list("ab C-1漢字") * 300
    for length in [3, 10, 60] * 300:
        text = "".join(chance.choices(alphabet, k=length))
        assert tuple(spaced_with_ends(text)[0].split()) == words_of(text)


def spellings(text, synonyms=()):
    return [{" ".join(s) for s in term.spellings} for term in parse(text, synonyms).terms]


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ('"annual leave" form', [{"annual leave"}, {"form"}]),
        ("“annual leave", [{"annual leave"}]),
        ("os.path mod_ssl", [{"os path"}, {"mod ssl"}]),
        ("tea OR coffee rota", [{"tea", "coffee"}, {"rota"}]),
        ("how do I print", [{"print"}]),
        ("the who", [{"the"}, {"who"}]),
        ("-Xmx", [{"xmx"}]),
        ("git --force", [{"git"}, {"force"}]),
        ("title:x NEAR(b) c*", [{"title x"}, {"near b"}, {"c"}]),
        ('*** "" ()', []),
    ],
)
def test_a_query_is_read_as_people_mean_it(text, terms):
    assert spellings(text) == terms


def test_synonyms_may_have_several_words_and_quotes_switch_them_off():
    groups = [["VPN", "remote access"]]
    assert spellings("remote access setup", groups) == [{"vpn", "remote access"}, {"setup"}]
    assert spellings("vpn", groups) == [{"vpn", "remote access"}]
    assert spellings('"vpn"', groups) == [{"vpn"}]


def test_filters_are_taken_out_and_a_bad_date_is_only_noted():
    query = parse("pay SITE:hr.test -type:.DOCX after:2024-03 before:soon -old")
    assert (query.typed, query.sites, query.excluded_kinds) == ("pay", ["hr.test"], ["word"])
    assert (query.after, query.before, query.excluded) == (1709251200, None, [("old",)])
    assert "'soon' is not a date" in query.notes[0]


def test_types_come_from_the_media_type_and_else_from_the_ending():
    assert kind_of("http://a.test/get?id=1", "application/pdf") == kind_called("application/pdf")
    assert kind_of("http://a.test/a.XLSX", "application/octet-stream") == "spreadsheet"
    assert kind_of("http://a.test/a.zip?v=1.2") == "zip"
    assert kind_of("http://a.test/") is None


def test_a_path_gives_its_words_also_when_they_run_together():
    words = words_of(path_words("http://a.test/HR/Cong%C3%A9/TravelPolicy.aspx"))
    assert words == ("hr", "conge", "travelpolicy", "travel", "policy")


@pytest.mark.parametrize(
    ("text", "query", "marked"),
    [
        ("The ﬁne Straße, and a street", "strasse", ["Straße"]),
        ("😀 cafe\u0301 and cafeteria", "café", ["cafe\u0301"]),
        ("Annual  leave; leave annual", '"annual leave"', ["Annual  leave"]),
        ("社内の旅費規程です", "旅費 規程", ["旅費", "規程"]),
    ],
)
def test_highlights_cover_the_words_as_written(text, query, marked):
    parts = pieces(text, highlights(text, parse(query).terms))
    assert "".join(part for part, _ in parts) == text
    assert "".join(part for part, is_marked in parts if is_marked) == "".join(marked)


def test_the_snippet_is_where_the_terms_come_together():
    filler = "Nothing to see here. " * 400
    text = f"Parking. {filler}Ask for a parking permit at the desk. {filler}"
    passage = snippet(text, parse("permit parking").terms)
    assert passage.startswith("…Ask for a parking permit at the desk.")
    assert passage.endswith("…")
    assert len(passage) < 230


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("wie beantrage ich meinen Urlaub", [{"beantrage"}, {"urlaub"}]),
        ("die casting war", [{"die"}, {"casting"}, {"war"}]),
        ("who runs IT", [{"runs"}, {"it"}]),
        ("the manager's car", [{"manager"}, {"car"}]),
    ],
)
def test_only_the_function_words_of_the_querys_language_are_left_out(text, terms):
    assert spellings(text) == terms


def test_a_time_ago_may_be_in_months_and_minutes_say_that_they_are():
    months, minutes = parse("after:6mo"), parse("after:6m")
    assert minutes.after - months.after == pytest.approx(182.6 * 86400, rel=1e-3)
    assert (months.notes, "read as 6 minutes" in minutes.notes[0]) == ([], True)
