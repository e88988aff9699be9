"""Reading an HTML or XHTML page."""

import re

from turbohtml import Document

from frontrank.common import tokens
from frontrank.config.preset_files import Preset, presets
from frontrank.crawler.parse import media
from frontrank.crawler.parse.directives import read_refresh, robots_words
from frontrank.crawler.parse.fingerprints import fingerprint, without_fragments
from frontrank.crawler.parse.html import platforms, references
from frontrank.crawler.parse.html.links import PageLinks, Resolver
from frontrank.crawler.parse.html.main_content import cut_out_content
from frontrank.crawler.parse.html.marking import MarkedText, mark
from frontrank.crawler.parse.html.outline import Outline
from frontrank.crawler.parse.html.tree import parse_html
from frontrank.crawler.parse.jobs import ParseJob, ParseOptions
from frontrank.crawler.parse.reading import Reading
from frontrank.crawler.urls import resolve
from frontrank.storage.records import Content, Obstacle

_PROMPT_SECONDS = 10
_LONG_MENU = 20
_SHORTEST_COPY = 200  # Two pages that only say "Coming soon" are not one page.
_MAX_FEEDS = 8
_MAX_META_CHARACTERS = 4000
_NAMES_A_TOKEN = re.compile(r"token|[cx]srf|nonce|secret|passw|sess|(?:api|access).?key|verif")
_SHELL_CHARACTERS = 300
_MOUNT_POINTS = "#root,#app,#__next,#__nuxt,#react-root,app-root,[ng-app],[data-reactroot]"
_WAITING = re.compile(r"(?i)\W*(?:$|loading|please wait|.{0,60}\bjavascript\b)")
_MISSING = re.compile(r"(?i)\b(?:404|not (?:be )?found|no such|does ?n.t exist|not exist)\b")


def read_page(job: ParseJob) -> Reading:
    tree, encoding = parse_html(job.body, job.charset, xml=job.media_type == media.XHTML)
    outline = Outline(tree)
    recognised = outline.platform() if job.options.recognise else None
    preset = recognised or presets().get(job.options.platform or "")
    options = _with_preset(job.options, preset)
    in_page = [] if preset and preset.ignore_robots else outline.robots
    robots = robots_words([*job.robots_tags, *in_page])
    resolver = Resolver(job.url, outline.base, encoding)

    links = PageLinks(job.url, options, nofollow="nofollow" in robots)
    links.add_from(tree, resolver)
    for href in outline.neighbours:
        links.add(resolver(href))
    content = Content(outline.title, noindex="noindex" in robots, language=outline.language())
    content.platform = recognised.name if recognised else None
    content.wanted = list(links.wanted)[: options.max_links]
    content.nofollow = sorted(links.unfollowed - links.anchors.keys())[: options.max_links]
    feeds = dict.fromkeys(filter(None, map(resolver, outline.feeds[:_MAX_FEEDS])))
    content.feeds = [url for url in feeds if not tokens.holds_secret(url)]
    if len(canonicals := set(map(resolver, outline.canonicals))) == 1 and "#" not in job.url:
        content.canonical = canonicals.pop()
    if options.images or options.fragments:
        found = references.references_in(tree, resolver)
        if options.images:
            content.images = references.image_urls(found)[: options.max_links]
        if options.fragments:
            linked = references.fragment_links(found, {job.url, *links.anchors})
            content.fragment_links = linked[: options.max_links]
            content.fragment_ids = references.fragment_ids(tree)

    reading = Reading(MarkedText(b"", ""), links, content, resolver.base)
    reading.meta = _kept_meta(outline.meta)
    reading.has_password_field = outline.has_password_field
    reading.redirect_to = _follow_refresh(job, outline, resolver, links)
    if preset:  # Before the menus are cut out, since it reads them too.
        platforms.read_by_preset(preset, tree, resolver, reading)

    parts = cut_out_content(tree, options.main, options.ignore)
    reading.main = mark("<p>".join([part.html for part in parts]))
    hrefs = without_fragments(reading.main.targets)
    followed = links.by_href.keys() & hrefs.split("\n")
    reading.content_links = {links.by_href[href] for href in followed}
    if "#" in job.url:
        _leave_menu_to_start_page(reading)
    reading.hide_secrets()
    content.href_forms = bytes([links.forms.get(url, 0) for url in links.anchors])
    # This depends on the bytes alone, so that pages with the same bytes are always copies.
    is_placeless = not links.are_relative and len(reading.main.source) >= _SHORTEST_COPY
    if is_placeless or tokens.has_session_id(hrefs.split("\n", 3)[:3]):
        title = f"{content.noindex} {content.title}"
        content.body_hash = fingerprint(title, reading.main.source, tokens.without_ids(hrefs))
    if outline.has_scripts and _is_shell(tree, reading):
        content.obstacle = Obstacle.SHELL
    elif links.are_mostly_unfollowed():
        content.obstacle = Obstacle.NOFOLLOW
    return reading


def _kept_meta(declared: dict[str, str]) -> dict[str, str]:
    """Return what the head declares, without tokens and within a limit."""
    kept, capacity = {}, _MAX_META_CHARACTERS
    for name, value in declared.items():
        size = len(name) + len(value)
        if value and size <= capacity and not _NAMES_A_TOKEN.search(name):
            kept[name] = tokens.masked(" ".join(value.split()))
            capacity -= size
    return kept


def _leave_menu_to_start_page(reading: Reading) -> None:
    """Count a menu of all routes on the start page only, or every route would have one rank."""
    anchors = reading.links.anchors
    menu = [url for url in anchors if "#" in url and url not in reading.content_links]
    if len(menu) >= _LONG_MENU:
        reading.content.entry_points += menu
        for url in menu:
            del anchors[url]


def _is_shell(tree: Document, reading: Reading) -> bool:
    """Return whether this is the page that an application's scripts would fill."""
    if len(reading.main.source) > 5 * _SHELL_CHARACTERS:
        return False
    text = " ".join(reading.main.text.split())
    if len(text) > _SHELL_CHARACTERS or _MISSING.search(f"{reading.content.title} {text}"):
        return False
    if mount := tree.select_one(_MOUNT_POINTS):
        return not mount.matches("form,:has(a[href],h1,form)")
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
    job: ParseJob, outline: Outline, resolver: Resolver, links: PageLinks
) -> str | None:
    """Add a refresh as a link. Return its target if it is prompt and the page's only link."""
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
