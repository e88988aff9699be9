"""The shipped unit leaves Chromium what its sandbox is made of."""

import re
from pathlib import Path

UNIT = (Path(__file__).parents[1] / "deploy/frontrank.service").read_text()


def values_of(key):
    return [line.split() for line in re.findall(rf"^{key}=(.*)", UNIT, re.MULTILINE)]


def test_the_unit_allows_the_namespaces_and_calls_of_chromiums_sandbox():
    assert values_of("RestrictNamespaces") == [["user", "pid", "net"]]
    # A later line overrides an earlier one, and ~@privileged takes two of these away.
    assert {"capset", "chroot", "seccomp"} <= set(values_of("SystemCallFilter")[-1])
