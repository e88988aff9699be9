from urllib.parse import parse_qsl

import pytest
from turbohtml import parse

from frontrank.config.credentials import Credential
from frontrank.crawler.auth.forms import Prompt, find_prompts, read_forms

CREDENTIAL = Credential(origin="http://a", kind="sso", username="me", secret_env="X")
USER, PASS = "<input name=user>", "<input name=pass type=password>"
NEW_ACCOUNT = "<input name=fullname><input name=email type=email><input name=new type=password>"


def sent(markup):
    """The path and the fields that a sign-in posts for this page, or None."""
    forms = read_forms(parse(markup), "http://a/page", "utf-8")
    found = [(find_prompts(form.controls, CREDENTIAL, form.label), form) for form in forms]
    if not (found := [each for each in found if each[0]]):
        return None
    prompts, form = min(found, key=lambda each: each[0].penalty)
    texts = {Prompt.NAME: "me", Prompt.PASSWORD: "pw"}
    typed = {control.name: texts[prompt] for prompt, control in prompts.inputs.items()}
    request = form.submission(typed, prompts.button)
    return request.url.removeprefix("http://a"), dict(parse_qsl(request.data.decode()))


@pytest.mark.parametrize(
    "other",
    [
        f"<form action=/a>{NEW_ACCOUNT}<button>Konto anlegen</button></form>",
        f"<form action=/a>{USER}{PASS}<button>Create account</button></form>",
        f"<form action=/register>{USER}{PASS}<button>Go</button></form>",
        f"<form action=/a>{USER}<input name=p type=password autocomplete=new-password></form>",
        "<form action=/a><input name=email><button>Go</button></form>",
    ],
)
def test_the_sign_in_form_is_chosen_among_others(other):
    form = f"<form action=/in>{USER}{PASS}<button>Go</button></form>"
    assert sent(other + form) == sent(form + other) == ("/in", {"user": "me", "pass": "pw"})


def test_a_form_for_two_purposes_is_sent_by_its_sign_in_button():
    buttons = [f"<input type=submit name=do value={word}>" for word in ("Neu", "Los")]
    markup = f"<form>{NEW_ACCOUNT}{buttons[0]}{USER}{PASS}{buttons[1]}</form>"
    assert sent(markup) == ("/page", {"do": "Los", "user": "me", "pass": "pw"})


def test_a_page_that_only_registers_or_subscribes_is_left_alone():
    assert sent(f"<form>{NEW_ACCOUNT}<button>Sign up</button></form>") is None
    assert sent("<form><input name=email><button>Subscribe</button></form>") is None


def test_inputs_belong_to_the_form_that_they_name():
    markup = f"""<input form=f type=hidden name=csrf value=1><form id=f action=/in>{USER}
        <input form=g type=hidden name=x value=2></form><input form=f name=pass type=password>"""
    assert sent(markup) == ("/in", {"csrf": "1", "user": "me", "pass": "pw"})


def test_a_form_that_opens_inside_a_table_owns_the_controls_up_to_the_next_form():
    markup = f"""<table><form action=/in><tr><td>{USER}<td>{PASS}</tr></form>
        <form action=/find><tr><td><input name=q value=1></tr></form></table>"""
    assert sent(markup) == ("/in", {"user": "me", "pass": "pw"})


def test_a_form_is_sent_to_its_base_in_its_pages_encoding_and_by_its_image_button():
    markup = """<base href=/app/><form action=in>
        <input type=hidden name=city value=ก><input type=image name=go></form>"""
    [form] = read_forms(parse(markup), "http://a/page", "windows-874")
    request = form.submission({})
    assert (request.url, request.data) == ("http://a/app/in", b"city=%A1&go.x=0&go.y=0")
