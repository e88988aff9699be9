"""Reading an HTML or XHTML page."""

import re
from itertools import chain
from urllib.parse import unquote

from selectolax.lexbor import LexborDocumentOptions, LexborHTMLParser, LexborNode

from frontrank.config.preset_files import Preset, presets
from frontrank.crawler.parse import charsets, fingerprints, media, tokens
from frontrank.crawler.parse.directives import read_refresh, robots_words
from frontrank.crawler.parse.html import markup, platforms, xhtml
from frontrank.crawler.parse.html.links import Links, Resolver, href_of
from frontrank.crawler.parse.html.outline import Outline
from frontrank.crawler.parse.jobs import ParseJob, ParseOptions
from frontrank.crawler.parse.reading import Reading
from frontrank.crawler.urls import resolve
from frontrank.storage.records import Content, Obstacle

_PROMPT_SECONDS = 10
_LONG_MENU = 20
_SHELL_CHARACTERS = 300
_MOUNT_POINTS = "#root,#app,#__next,#__nuxt,#react-root,app-root,[ng-app],[data-reactroot]"
_WAITING = re.compile(r"(?i)\W*(?:$|loading|please wait|.{0,60}\bjavascript\b)")
_MISSING = re.compile(r"(?i)\b(?:404|not (?:be )?found|no such|does ?n.t exist|not exist)\b")
# HTML 4.8.4.3.10: a URL runs to the next space, commas and all. A descriptor ends at a comma.
_IN_SRCSET = re.compile(r"[\s,]*(\S*[^\s,])(?:,+(?:\s|$)|[^,]*)")


def read_page(job: ParseJob) -> Reading:
    tree, encoding = _tree(job)
    outline = Outline(tree)
    recognised = outline.platform() if job.options.recognise else None
    preset = recognised or presets().get(job.options.platform or "")
    options = _with_preset(job.options, preset)
    robots = robots_words(
        [*job.robots_tags, *([] if preset and preset.ignore_robots else outline.robots)]
    )
    resolver = Resolver(job.url, outline.base, encoding)

    links = Links(job.url, options, nofollow="nofollow" in robots)
    links.add_elements(outline.linking_elements(routes=options.routes), resolver)
    for href in outline.neighbours:
        links.add(resolver(href))
    content = Content(outline.title, noindex="noindex" in robots)
    content.platform = recognised.name if recognised else None
    content.wanted = list(links.wanted)[: options.max_links]
    if len(canonicals := set(map(resolver, outline.canonicals))) == 1 and "#" not in job.url:
        content.canonical = canonicals.pop()
    if options.images:
        content.images = _images(tree, resolver)[: options.max_links]
    if options.fragments:
        content.fragment_links = _fragment_links(tree, resolver, job.url, links)[
            : options.max_links
        ]
        content.fragment_ids = _fragment_ids(tree)

    reading = Reading("", links, [], content, has_password_field=outline.has_password_field)
    reading.redirect_to = _follow_refresh(job, outline, resolver, links)
    if preset:
        platforms.read_by_preset(preset, tree, resolver, reading)

    parts = outline.cut_out_content(options.main, options.ignore)
    reading.text = markup.BETWEEN_BLOCKS.join([part.text_lexbor() for part in parts])
    link_at = links.by_node.get
    reading.main_links = [url for p in parts for a in p.css("a") if (url := link_at(a.mem_id))]
    if "#" in job.url:
        _leave_menu_to_start_page(reading)
    _hide_secrets(reading)
    _fingerprint(job.url, reading, parts)
    if outline.has_scripts and _is_shell(tree, reading):
        content.obstacle = Obstacle.SHELL
    elif links.are_mostly_unfollowed():
        content.obstacle = Obstacle.NOFOLLOW
    return reading


def _tree(job: ParseJob) -> tuple[LexborHTMLParser, str]:
    is_xml = job.media_type == media.XHTML
    encoding = charsets.html_encoding(job.body, job.charset, xml=is_xml)
    if encoding == charsets.UTF8 and not is_xml:
        body = job.body.removeprefix(b"\xef\xbb\xbf")
    else:
        source = charsets.decode(job.body, encoding)
        body = (xhtml.as_html(source) if is_xml else source).encode(errors="replace")
    tree = LexborHTMLParser(markup.prepared(body), options=LexborDocumentOptions.WO_EVENTS)
    return tree, encoding


def _leave_menu_to_start_page(reading: Reading) -> None:
    """A menu of all routes, counted on each of them, would give every route the same rank."""
    anchors, in_content = reading.links.anchors, set(reading.main_links)
    menu = [url for url in anchors if "#" in url and url not in in_content]
    if len(menu) >= _LONG_MENU:
        reading.content.entry_points += menu
        for url in menu:
            del anchors[url]


def _hide_secrets(reading: Reading) -> None:
    """A page may show its feed's address, key and all. The policy masks the links themselves."""
    content, anchors = reading.content, reading.links.anchors
    noted = [content.wanted, content.images, content.fragment_links]
    urls = "\n".join(
        [url for url in chain(anchors, reading.links.unfollowed, *noted) if "=" in url]
    )
    if secrets := tokens.secrets_in(urls):
        hide = re.compile("|".join(map(re.escape, sorted(secrets, key=len, reverse=True)))).sub
        reading.text = hide(tokens.MASK, reading.text)
        reading.main_links = list(map(tokens.masked, reading.main_links))
        anchors.update({url: hide(tokens.MASK, text) for url, text in anchors.items()})
        for each in noted:
            each[:] = map(tokens.masked, each)


def _fingerprint(url: str, reading: Reading, parts: list[LexborNode]) -> None:
    content, text = reading.content, reading.text
    if not url.endswith((".html", ".htm")):  # Files have no views, and are most of most crawls.
        content.sentences = fingerprints.sentences(text)
    # This depends on the bytes alone, so that pages with the same bytes are always copies.
    is_placeless = not reading.links.are_relative and fingerprints.is_long_enough(text)
    if is_placeless or tokens.has_session_id(reading.main_links[:3]):
        nodes = (node.attrs for part in parts for node in part.css("a[href],img[src]"))
        targets = "\n".join([node.get("href") or node.get("src") or "" for node in nodes])
        title = f"{content.noindex} {content.title}"
        content.body_hash = fingerprints.copy_hash(title, text, tokens.without_ids(targets))


def _is_shell(tree: LexborHTMLParser, reading: Reading) -> bool:
    """Whether this is the page that an application's scripts would fill."""
    if len(reading.text) > 5 * _SHELL_CHARACTERS:
        return False
    text = " ".join(reading.text.split())
    if len(text) > _SHELL_CHARACTERS or _MISSING.search(f"{reading.content.title} {text}"):
        return False
    if mount := tree.css_first(_MOUNT_POINTS):
        return not mount.css_first("a[href],h1,form")
    return not reading.links.anchors and bool(_WAITING.match(text))


def _with_preset(options: ParseOptions, preset: Preset | None) -> ParseOptions:
    if preset is None:
        return options
    return options._replace(
        main=options.main or preset.main,
        ignore=",".join(filter(None, [options.ignore, preset.ignore])) or None,
        follow=options.follow or preset.follow,
    )


def _follow_refresh(
    job: ParseJob, outline: Outline, resolver: Resolver, links: Links
) -> str | None:
    """A refresh is a link. It is a redirect too if it is prompt, and the page's only link."""
    if outline.refresh_without_scripts and outline.refresh_without_scripts.href:
        links.add(resolver(outline.refresh_without_scripts.href))
    in_header = read_refresh(job.refresh) if job.refresh else None
    refresh = in_header or outline.refresh
    if refresh is None or not refresh.href:
        return None
    target = resolve(job.url, refresh.href) if in_header else resolver(refresh.href)
    links.add(target)
    is_stub = refresh.seconds <= _PROMPT_SECONDS and links.anchors.keys() <= {target}
    return target if is_stub and target != job.url else None


def _images(tree: LexborHTMLParser, resolver: Resolver) -> list[str]:
    sources: list[str | None] = []
    for node in tree.css("img,picture>source"):
        sources += [node.attrs.get("src"), *_IN_SRCSET.findall(node.attrs.get("srcset") or "")]
    urls = (resolver(source) for source in sources if source and not source.startswith("data:"))
    return list(dict.fromkeys(filter(None, urls)))


def _fragment_links(
    tree: LexborHTMLParser, resolver: Resolver, own_url: str, links: Links
) -> list[str]:
    """Leave out what needs no element: the top, a text to find, and the routes of a script."""
    found: dict[str, None] = {}
    for node in tree.css("a[href*='#'],area[href*='#']"):
        href = markup.as_written(href_of(node) or "")
        name = unquote(href.partition("#")[2].partition(":~:")[0].strip())
        if name and name.lower() != "top" and not name.startswith(("/", "!")):
            url = resolver.without_fragment(href)
            if url == own_url or url in links.anchors:
                found[f"{url}#{' '.join(name.split())}"] = None
    return list(found)


def _fragment_ids(tree: LexborHTMLParser) -> list[str]:
    """Decoded, as the fragments of links are, so that one which is written alike fits too."""
    names = [node.id for node in tree.css("[id]")]
    names += [node.attributes["name"] for node in tree.css("a[name]")]
    forms = (form for name in names if name for form in (name, unquote(name)))
    return list(dict.fromkeys(" ".join(markup.as_written(form).split()) for form in forms))
