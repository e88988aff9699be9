import pytest

from frontrank.common.languages import FUNCTION_WORDS, detect_language


@pytest.mark.parametrize("code", FUNCTION_WORDS)
def test_all_function_words_at_once_tell_their_own_language(code):
    assert (
        detect_language(FUNCTION_WORDS[code].upper() if code == "de" else FUNCTION_WORDS[code])
        == code
    )


def test_a_menu_in_another_language_does_not_decide():
    menu = "Who we are, and what you can do with this. " * 5
    assert detect_language(menu + "Die Anträge werden von uns geprüft. " * 60 + menu) == "de"


def test_names_and_codes_have_no_language():
    assert detect_language("HR-27-B os.path 2024") is None
