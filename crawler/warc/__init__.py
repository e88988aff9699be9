"""WARC archives (ISO 28500), through warcio."""

from importlib.util import find_spec

from frontrank.common.errors import ConfigError

if find_spec("warcio") is None:
    raise ConfigError("WARC files need warcio. Install frontrank[warc]")
