"""Systems that have no wheel of a package are not asked to compile it."""

import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support.shared import ROOT

DEPENDENCIES = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def ranges(name, system, machine, release):
    found = {"sys_platform": system, "platform_machine": machine, "platform_release": release}
    return [
        each.specifier
        for each in map(Requirement, DEPENDENCIES)
        if each.name == name and (each.marker is None or each.marker.evaluate(found))
    ]


@pytest.mark.parametrize(("machine", "allowed"), [("x86_64", False), ("arm64", True)])
def test_an_intel_mac_keeps_to_the_last_cryptography_with_a_wheel(machine, allowed):
    limits = ranges("cryptography", "darwin", machine, "23.6.0")
    assert all("48.0.1" in limit for limit in limits)
    assert all("49.0.0" in limit for limit in limits) == allowed


@pytest.mark.parametrize(
    ("machine", "release", "wanted"),
    [
        ("aarch64", "6.6.31+rpt-rpi-v8", False),
        ("aarch64", "6.1.21-v8+", False),
        ("armv7l", "6.6.31+rpt-rpi-v7", False),
        ("aarch64", "6.8.0-1012-aws", True),
        ("x86_64", "6.1.0-18-amd64", True),
    ],
)
def test_pyeclib_is_left_out_where_the_system_may_have_32_bits(machine, release, wanted):
    assert bool(ranges("pyeclib", "linux", machine, release)) == wanted
