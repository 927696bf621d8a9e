"""A program written against a release keeps working: the interface may only grow."""

import json

import pytest
from helpers import ROOT
from interface import PARTS

RELEASES = sorted(ROOT.glob("tests/stored/*/interface.json"))


def breaks(released, now, path=""):
    if not isinstance(released, dict):
        is_relaxed = released == "required" or (released is None and path.endswith("/place"))
        # Click writes "no default" as None, False or a sentinel, depending on its version.
        is_unset = released == "..." and path.endswith("/default")
        is_relaxed |= is_unset and (now is None or now is False)
        is_same = released == now or json.dumps(released) == json.dumps(now)  # NaN equals nothing
        return [] if is_same or is_relaxed else [f"{path} was {released}, and is {now}"]
    found = [f"{path}/{key} is gone" for key in released if key not in now]
    if path.endswith("/arguments"):
        new = [key for key in now if key not in released and now[key]["default"] == "required"]
        found += [f"{path}/{key} is new and required" for key in new]
    for key in released.keys() & now.keys():
        found += breaks(released[key], now[key], f"{path}/{key}")
    return found


@pytest.mark.parametrize("part", PARTS)
def test_what_was_released_is_still_there(part):
    now = PARTS[part]()
    assert RELEASES
    for release in RELEASES:
        assert not breaks(json.loads(release.read_text())[part], now)


@pytest.mark.parametrize(
    ("arguments", "is_break"),
    [
        ({"a": {"place": 0, "default": 1}, "b": {"place": 1, "default": 2}}, False),
        ({"a": {"place": 0, "default": 1}, "b": {"place": 1, "default": "required"}}, True),
        ({"a": {"place": 1, "default": 1}}, True),
        ({"a": {"place": 0, "default": 2}}, True),
        ({}, True),
    ],
)
def test_the_comparison_tells_growth_from_a_break(arguments, is_break):
    released = {"arguments": {"a": {"place": 0, "default": 1}}}
    assert bool(breaks(released, {"arguments": arguments})) == is_break
