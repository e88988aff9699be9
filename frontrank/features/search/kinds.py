"""The types of document that a search can be limited to."""

from posixpath import splitext

from frontrank.storage.urls import path_of

# Each type's file endings, and what gives it away in a media type. The first that fits counts.
_SIGNS = {
    "html": ("htm html xhtml php asp aspx jsp", "html"),
    "pdf": ("pdf", "pdf"),
    "word": ("doc docx odt rtf", "msword wordprocessing opendocument.text rtf"),
    "spreadsheet": ("xls xlsx ods csv", "excel spreadsheet csv"),
    "slides": ("ppt pptx odp", "powerpoint presentation"),
    "image": ("png jpg jpeg gif svg webp", "image/"),
    "text": ("txt md rst", "text/"),
}
KINDS = tuple(_SIGNS)
_BY_ENDING = {ending: kind for kind, (endings, _) in _SIGNS.items() for ending in endings.split()}


def kind_of(url: str, media_type: str | None = None) -> str | None:
    """Return one of KINDS, or else the file's own ending, such as zip."""
    if media_type and (kind := _kind_in(media_type)):
        return kind
    ending = splitext(path_of(url).partition("?")[0])[1][1:]
    return kind_called(ending) if ending.isalnum() and len(ending) <= 5 else None


def kind_called(name: str) -> str:
    """Return the type that a person means by "PDF", ".docx" or "application/pdf"."""
    name = name.lower().lstrip(".")
    return ("/" in name and _kind_in(name)) or _BY_ENDING.get(name, name)


def _kind_in(media_type: str) -> str | None:
    signs = ((sign, kind) for kind, (_, signs) in _SIGNS.items() for sign in signs.split())
    return next((kind for sign, kind in signs if sign in media_type), None)
