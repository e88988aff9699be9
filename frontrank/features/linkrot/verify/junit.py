"""Faults as JUnit XML, which CI servers show as tests."""

import re
from collections.abc import Container
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from frontrank.common.text import printable
from frontrank.features.linkrot.verify.faults import BrokenReference, Verification


def junit(found: Verification, failing: Container[BrokenReference]) -> str:
    """Write a test for each fault, skipped if it may pass, and one for each sound page."""
    failures = sum(fault in failing for fault in found.faults)
    sound = sorted(set(found.pages).difference(fault.page for fault in found.faults))
    totals = {
        "name": "frontrank verify",
        "tests": str(len(found.faults) + len(sound)),
        "failures": str(failures),
        "errors": "0",
    }
    root = Element("testsuites", totals)
    # Jenkins's schema allows `skipped` on a suite, but not on the root.
    suite = SubElement(root, "testsuite", totals, skipped=str(len(found.faults) - failures))
    for fault in found.faults:
        page, target, reason = map(_text, (fault.page, fault.target, fault.reason))
        case = SubElement(suite, "testcase", classname=page, name=f"{fault.kind} {target}")
        if fault in failing:
            failure = SubElement(case, "failure", type=fault.kind, message=f"{target}: {reason}")
            failure.text = f"{page} refers to {target}: {reason}"
        else:
            SubElement(case, "skipped", message=f"{target}: {reason}")
    for page in sound:
        SubElement(suite, "testcase", classname=_text(page), name="references")
    indent(root)
    return tostring(root, "us-ascii", xml_declaration=True).decode()  # type: ignore[no-any-return]


def _text(crawled: str) -> str:
    """Replace the characters that XML cannot hold, not even escaped."""
    return re.sub("[\ufffe\uffff]", "\ufffd", printable(crawled))
