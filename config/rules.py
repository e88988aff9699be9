"""Rules: what to do with a kind of URL. A preset is a file of such rules for one platform."""

import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from frontrank.common.errors import ConfigError
from frontrank.config.expressions import expression
from frontrank.config.patterns import UrlPattern
from frontrank.config.section import Seconds, Section

OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Patterns = Annotated[list[UrlPattern], OneOrMore]
Globs = Annotated[list[Annotated[str, Field(min_length=1)]], OneOrMore]

Action = Literal[
    "drop",
    "skip",
    "allow",
    "noindex",
    "follow",
    "rewrite",
    "boost",
    "revisit",
    "login",
    "dead",
    "throttle",
]
Platform = Literal[
    "mediawiki", "dokuwiki", "confluence", "gitlab", "gitea", "cgit", "wordpress", "sharepoint"
]


class Rule(Section):
    """An action for the URLs that meet all the conditions given: match, segments and params."""

    action: Action = Field(
        description="drop, skip, allow, noindex, follow, rewrite, boost, revisit, login, "
        "dead or throttle."
    )
    name: str | None = Field(default=None, description="What `explain` calls the rule.")
    match: Patterns = Field(default=[], description="URL patterns, one of which must fit.")
    segments: Globs = Field(
        default=[], description='Whole path segments, under any prefix: "print", "users/new".'
    )
    params: Globs = Field(
        default=[], description='Query parameters, by name or with a value: "sort", "view=raw".'
    )
    unless: Patterns = Field(default=[], description="URL patterns that the rule leaves alone.")
    strip: Globs = Field(default=[], description="For rewrite: parameters to take out.")
    replace: str | None = Field(
        default=None, description="For rewrite: a regular expression to replace in the URL."
    )
    by: str = Field(default="", description="For rewrite: what replaces it. \\1 is a group.")
    lowercase: bool = Field(default=False, description="For rewrite: put the path in lower case.")
    factor: float | None = Field(
        default=None, gt=0, description="For boost: what the priority is multiplied by."
    )
    every: Seconds | None = Field(
        default=None, gt=0, description='For revisit: the time between visits, such as "1h".'
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.action == "rewrite") != bool(self.strip or self.replace or self.lowercase):
            raise ValueError('action = "rewrite" goes with strip, replace or lowercase: give both')
        if (self.action == "boost") != (self.factor is not None):
            raise ValueError('action = "boost" goes with a factor, such as factor = 10: give both')
        if (self.action == "revisit") != (self.every is not None):
            raise ValueError('action = "revisit" goes with every, such as every = "1h": give both')
        if not (self.match or self.segments or self.params or self.action == "rewrite"):
            raise ValueError("names no URLs. Add match, segments or params")
        if self.by and not self.replace:
            raise ValueError("has `by` but nothing to replace. Add replace")
        try:
            if self.replace:
                expression(self.replace)
                re.sub(self.replace, self.by, "")
        except (ConfigError, re.error, IndexError) as error:
            raise ValueError(f"replace and by do not make a substitution: {error}") from None
        return self


class PresetSettings(Section):
    """Ready-made rules. Your own rules come before them."""

    any_site: bool = Field(
        default=True,
        description="Keep off links that change something or carry a secret, on every host.",
    )
    recognise: bool = Field(
        default=True, description="Use a platform's preset on each host whose pages show its sign."
    )
    hosts: dict[str, Literal[Platform, "none"]] = Field(
        default={},
        description='Presets by host: {"wiki.test" = "mediawiki"}; also dokuwiki, confluence, '
        "gitlab, gitea, cgit, wordpress, sharepoint or none.",
    )
