"""Reading an HTML or XHTML page."""

from urllib.parse import unquote

from selectolax.lexbor import LexborHTMLParser

from config.preset_files import Preset, presets
from crawler.parse import charsets, media, mediawiki, xhtml
from crawler.parse.directives import read_refresh, robots_words
from crawler.parse.jobs import ParseJob, ParseOptions
from crawler.parse.links import Links, Resolver, href_of
from crawler.parse.outline import Outline
from crawler.parse.reading import Reading
from crawler.parse.words import BETWEEN_ELEMENTS
from crawler.urls import resolve
from storage.records import Content

_PROMPT_SECONDS = 10


def read_page(job: ParseJob) -> Reading:
    tree, encoding = _tree(job)
    outline = Outline(tree)
    recognised = outline.platform() if job.options.recognise else None
    preset = recognised or presets().get(job.options.platform or "")
    options = _with_preset(job.options, preset)
    robots = robots_words([*job.robots_tags, *outline.robots])
    resolver = Resolver(job.url, outline.base, encoding)

    links = Links(job.url, options, nofollow="nofollow" in robots)
    links.add_elements(outline.linking_elements(), resolver)
    for href in outline.neighbours:
        links.add(resolver(href))
    content = Content(outline.title, noindex="noindex" in robots)
    content.platform = recognised.name if recognised else None
    if len(canonicals := set(map(resolver, outline.canonicals))) == 1:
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
    if preset and preset.signed_out:
        reading.signed_out = tree.css_first(preset.signed_out) is not None
    if preset and preset.name == "mediawiki" and not reading.signed_out:
        mediawiki.read_wiki_page(tree, resolver, links, content)

    parts = outline.cut_out_content(options.main, options.ignore)
    reading.text = " ".join([part.text(separator=BETWEEN_ELEMENTS) for part in parts])
    link_at = links.by_node.get
    reading.main_links = [url for p in parts for a in p.css("a") if (url := link_at(a.mem_id))]
    return reading


def _tree(job: ParseJob) -> tuple[LexborHTMLParser, str]:
    is_xml = job.media_type == media.XHTML
    encoding = charsets.html_encoding(job.body, job.charset, xml=is_xml)
    if encoding == charsets.UTF8 and not is_xml:
        return LexborHTMLParser(job.body.removeprefix(b"\xef\xbb\xbf")), encoding
    source = charsets.decode(job.body, encoding)
    return LexborHTMLParser(xhtml.as_html(source) if is_xml else source), encoding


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
    sources = (node.attributes.get("src") for node in tree.css("img[src]"))
    urls = (resolver(source) for source in sources if source and not source.startswith("data:"))
    return list(dict.fromkeys(filter(None, urls)))


def _fragment_links(
    tree: LexborHTMLParser, resolver: Resolver, own_url: str, links: Links
) -> list[str]:
    """Leave out what needs no element: the top, a text to find, and the routes of a script."""
    found: dict[str, None] = {}
    for node in tree.css("a[href*='#'],area[href*='#']"):
        href = href_of(node) or ""
        name = unquote(href.partition("#")[2].partition(":~:")[0].strip())
        if name and name.lower() != "top" and not name.startswith(("/", "!")):
            url = resolver.without_fragment(href)
            if url == own_url or url in links.anchors:
                found[f"{url}#{' '.join(name.split())}"] = None
    return list(found)


def _fragment_ids(tree: LexborHTMLParser) -> list[str]:
    names = [node.id for node in tree.css("[id]")]
    names += [node.attributes["name"] for node in tree.css("a[name]")]
    return list(dict.fromkeys(" ".join(name.split()) for name in names if name))
