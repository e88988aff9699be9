"""The challenges in WWW-Authenticate (RFC 9110 11.6.1): several to a line, on several lines."""

import re
from typing import NamedTuple

from frontrank.crawler.http.messages import Response

_ITEM = re.compile(r'(?:[^,"]|"(?:[^"\\]|\\.)*+"?)++')
_PARAMETER = re.compile(r'([\w-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*+)"|([^\s="][^\s"]*))')


class Challenge(NamedTuple):
    scheme: str  # In lower case.
    token: str  # What follows a scheme that has no parameters.
    parameters: dict[str, str]


def challenges_in(response: Response) -> list[Challenge]:
    found: list[Challenge] = []
    for line in response.headers.getall("WWW-Authenticate", ()):
        for item in filter(None, map(str.strip, _ITEM.findall(line))):
            parameter = _PARAMETER.fullmatch(item)
            if parameter is None:
                scheme, _, rest = item.partition(" ")
                parameter = _PARAMETER.fullmatch(rest.strip())
                found.append(Challenge(scheme.lower(), "" if parameter else rest.strip(), {}))
            if parameter and found:
                value = parameter[3] or re.sub(r"\\(.)", r"\1", parameter[2])
                found[-1].parameters[parameter[1].lower()] = value
    return found
