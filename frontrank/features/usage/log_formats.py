"""The formats of access logs: a table of the known ones, and a compiler for any other.

Every format is read into the same few fields. `FIELD_NAMES` says what servers call each of them,
in format strings, in JSON and in the header of a W3C log.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

Fields: TypeAlias = Mapping[str, str | None]
LineReader: TypeAlias = Callable[[str], Fields | None]  # None if the line has another format.

# In lower case, and with _ in place of -. Within a field, the earlier name wins.
FIELD_NAMES = {
    "host": "x_host_header host http_host request.host requesthost cs_host cs(host) {host}i "
    "server_name vhost authority %v",
    "client": "request.client_ip client_ip clientip clienthost remote_addr request.remote_ip "
    "request.remote_addr remote_ip remoteip remote_host remotehost c_ip ip %a {c}a %h",
    "forwarded_for": "http_x_forwarded_for x_forwarded_for cs(x_forwarded_for) {x_forwarded_for}i "
    "request.headers.x_forwarded_for request_x_forwarded_for http_x_real_ip {x_real_ip}i",
    "time": "time_local time_iso8601 startutc date ts timestamp @timestamp start_time time msec %t",
    "request": "request %r",  # The whole request line.
    "method": "request_method request.method requestmethod cs_method method %m",
    "target": "request_uri request.uri requestpath cs_uri_stem cs_uri uri url path %U",
    "query": "args query_string cs_uri_query query %q",
    "status": "status downstreamstatus sc_status status_code response_code response_status %s",
    "referrer": "http_referer http_referrer request.headers.referer request_referer cs(referer) "
    "{referer}i referer referrer",
    "agent": "http_user_agent request.headers.user_agent request_user_agent cs(user_agent) "
    "{user_agent}i user_agent useragent agent",
}
_FIELD_OF = {name: field for field, names in FIELD_NAMES.items() for name in names.split()}
_PRECEDENCE = {name: place for place, name in enumerate(_FIELD_OF)}

# The known formats, in nginx's syntax. $more is any further fields, and $unquoted has no quotes.
_CLF_VISITORS = [
    "$remote_addr - $remote_user",
    "$host $remote_addr - $remote_user",  # Apache's vhost_combined.
    "$remote_addr $dotted_host $user",  # lighttpd.
    "$remote_addr $ident $user",  # With identd, and Jira.
]
_CLF_ENDINGS = ['$unquoted"$http_referer" "$http_user_agent"$more', "$unquoted"]
KNOWN_FORMATS = [
    *(
        f'{visitor} [$time_local] "$request" $status {ending}'
        for ending in _CLF_ENDINGS
        for visitor in _CLF_VISITORS
    ),
    # HAProxy's httplog, where captured headers may come before the request.
    '$remote_addr [$time_local] $frontend $backend $timers $status $unquoted"$request"',
    # Envoy.
    '[$start_time] "$request" $status $unquoted"$http_x_forwarded_for" "$http_user_agent" '
    '"$id" "$host" "$upstream"',
    # Amazon's application load balancer.
    "$type $time_iso8601 $balancer $remote_addr $upstream $t1 $t2 $t3 $status "
    '$unquoted"$request" "$http_user_agent" $tls',
    # Squid.
    "$msec $elapsed $remote_addr $result/$status $size $request_method $request_uri $user",
    # Confluence.
    "[$time_local] $user $thread $remote_addr $request_method $request_uri HTTP/$version $status "
    "$elapsed $size $http_referer $http_user_agent",
]
KNOWN_FORMAT_NAMES = "common, combined, W3C (IIS), JSON or another known format"

_QUOTED_TEXT = r'[^"\\]*+(?:\\.[^"\\]*+)*+'
_ADDRESSES = r"[\w.:%\[\]-]+(?:,\s?[\w.:%\[\]-]+)*"
# What a variable matches, if not all up to the next literal character. These are strict enough
# that a line with its fields in another order fits no known format, and so is never misread.
_PATTERNS = {
    "client": _ADDRESSES,
    "forwarded_for": _ADDRESSES,
    "status": r"\d{3}",
    "time": r"[\w/:.+-]++(?:[ ,]\d[\d:.,]*+)?(?: [-+]\d{4})?",
    "request": r'[^"]*?',
    "referrer": rf'\w++://{_QUOTED_TEXT}|(?![\d.]++")[^\s"]*+',
    "agent": rf"(?!https?://){_QUOTED_TEXT}",
    "remote_user": r"-|[^-\s\[][^\[]*?",
    "dotted_host": r"[\w-]++[.:][\w.:-]++",
    "ident": r"[\w-]++",
    "unquoted": r'[^"]*+',
    "more": r"(?:\s.*)?",
}
_VARIABLE = re.compile(r"\$\{(\w+)\}|\$(\w+)|%[<>!\d,]*(\{[^}]*\})?[<>]?([A-Za-z])")
# What syslog (RFC 3164 and 5424), journald or a container runtime puts before a line.
_PREFIX = re.compile(
    r"(?:<\d+>)?(?:[A-Z][a-z]{2} [ \d]?\d [\d:.]{8,}|\d{4}-\d\d-\d\dT\S+) "
    r"(?:(?:\S+ )?[^\s:]+: |stdout F )|<\d+>1 (?:\S+ ){5}(?:-|\[.*?\]) \ufeff?|[\w.-]+ +\| "
)


def read_known_format(line: str) -> Fields | None:
    """Return the fields of a line in any of the known formats, or None."""
    if line.startswith("{"):
        return _read_json(line)
    for pattern in _KNOWN_PATTERNS:
        if found := pattern.fullmatch(line):
            return found.groupdict()
    return None


def without_prefix(line: str) -> str:
    """Return the line that a web server wrote, without what a logging system put around it."""
    if line.startswith('{"log":'):  # Docker's log files.
        return str(_json_object(line).get("log", "")).strip()
    prefix = _PREFIX.match(line)
    return line[prefix.end() :].lstrip() if prefix else line


def format_string_reader(format_string: str) -> LineReader:
    """Return a reader for an nginx `log_format` or an Apache `LogFormat`, or raise ValueError."""
    pattern = _compile(format_string.replace('\\"', '"').replace("\\t", "\t").strip())
    fields = pattern.groupindex.keys()
    if not ({"time", "status"} <= fields and fields & {"request", "target"}):
        raise ValueError("lacks the time, the request or the status")
    return lambda line: found.groupdict() if (found := pattern.fullmatch(line)) else None


def _compile(format_string: str) -> re.Pattern[str]:
    """Turn a format string into a regular expression with a named group for each field."""
    expression, position = "", 0
    for variable in _VARIABLE.finditer(format_string):
        expression += _literal(format_string[position : variable.start()])
        position = variable.end()
        name = _variable_name(variable)
        field = "host" if name == "dotted_host" else _FIELD_OF.get(name, name)
        pattern = _pattern_for(name, field, following=format_string[position : position + 1])
        is_wanted = field in (*FIELD_NAMES, "more") and f"(?P<{field}>" not in expression
        group = f"(?P<{field}>{pattern})" if is_wanted else f"(?:{pattern})"
        expression += rf"\[{group}\]" if variable[0] == "%t" else group
    return re.compile(expression + _literal(format_string[position:]))


def _variable_name(variable: re.Match[str]) -> str:
    braced, plain, argument, letter = variable.groups()
    if not letter:
        return str(braced or plain).lower()
    if argument and letter != "t":
        return str(argument.lower().replace("-", "_") + letter)
    return {"V": "%v", "u": "remote_user"}.get(letter, f"%{letter}")


def _pattern_for(name: str, field: str, following: str) -> str:
    """Return what a variable matches, given the character that follows it in the format."""
    if following == '"' and field in ("request", "forwarded_for", "remote_user"):
        return _QUOTED_TEXT
    if following != '"' and field in ("agent", "referrer"):
        return ".*?"
    if pattern := _PATTERNS.get(name) or _PATTERNS.get(field):
        return pattern
    if following in ("$", "%"):  # As in %U%q.
        return r"[^\s?\"]*+"
    if following == '"':
        return _QUOTED_TEXT
    if following == " ":  # Some of nginx's variables hold a list such as "502, 200".
        return r"(?:\S*, )*+\S*+"
    return f"[^{re.escape(following)}]*+" if following else ".*"


def _literal(text: str) -> str:
    """Match the text between two variables. Some servers pad their fields with spaces."""
    return " ++".join(map(re.escape, re.split(" +", text.replace("%%", "%"))))


_KNOWN_PATTERNS = list(map(_compile, KNOWN_FORMATS))


def w3c_reader(names: list[str], default_date: str) -> LineReader:
    """Return a reader for the lines below a `#Fields:` directive, or raise ValueError."""
    places = _fields_among({name: index for index, name in enumerate(names) if name != "time"})
    if not {"target", "status"} <= places.keys():
        raise ValueError("lacks cs-uri-stem or sc-status")
    is_decoded = "cs-uri-stem" in names

    def read(line: str) -> Fields | None:
        cells = line.split("\t") if "\t" in line else line.split()
        if '"' in line and len(cells) != len(names):
            cells = re.findall(r'"(?:[^"]|"")*+"(?!\S)|\S+', line)
        if len(cells) != len(names):
            return None
        fields = {"time": default_date} | {f: cells[i].strip('"') for f, i in places.items()}
        if is_decoded:  # IIS logs a path decoded, with + for a space.
            fields["target"] = fields["target"].replace("+", "%20").replace("#", "%23")
        return fields

    return read


def _read_json(line: str) -> Fields | None:
    values = dict(_flattened(_json_object(line)))
    return {field: str(value) for field, value in _fields_among(values).items()}


def _json_object(line: str) -> dict[str, Any]:
    try:
        # Unless it is set to escape=json, nginx writes a byte as \xNN, which JSON does not allow.
        return dict(json.loads(re.sub(r"(?<!\\)\\x(?=[0-9A-Fa-f]{2})", "%", line), strict=False))
    except (ValueError, RecursionError):
        return {}


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values of nested objects under dotted names, and the first item of a list."""
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif value not in (None, "", []):
            yield prefix + name, value[0] if isinstance(value, list) else value


def _fields_among(values: Mapping[str, Any]) -> dict[str, Any]:
    """Pick each field's value from values that go by a server's names."""
    named = {name.lower().replace("-", "_"): value for name, value in values.items()}
    known = sorted(named.keys() & _FIELD_OF.keys(), key=_PRECEDENCE.__getitem__, reverse=True)
    return {_FIELD_OF[name]: named[name] for name in known}
