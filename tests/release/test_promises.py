"""What the first release offers is still offered, and seeded runs give its numbers. Additions pass."""

import json
import sys

import pytest

from tests.release.probes import PROBES, RECORDED, differences, keys_of
from tests.release.surface import arguments


@pytest.mark.parametrize("name", PROBES)
def test_nothing_of_the_release_is_gone_or_changed(name, tmp_path):
    promised = json.loads((RECORDED / f"{name}.json").read_text())
    assert not (lines := differences(promised, PROBES[name]([sys.executable], tmp_path))), "\n".join(lines)


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda source, url=None, *, rate=1, added=2: 0, False),
        (lambda source, url=None, rate=1: 0, False),
        (lambda source, url=None: 0, True),
        (lambda source, url=None, *, rate=2: 0, True),
        (lambda source, url=None, *, rate=1, added: 0, True),
        (lambda source, added=2, url=None, *, rate=1: 0, True),
        (lambda source, *, url=None, rate=1: 0, True),
        (lambda video, url=None, *, rate=1: 0, True),
    ],
)
def test_only_additions_to_a_function_pass(later, breaks):
    assert bool(differences(arguments(lambda source, url=None, *, rate=1: 0), arguments(later))) == breaks


def test_only_additions_to_a_result_pass():
    promised = keys_of({"receivers": [{"name": "a", "loss": 0}]})
    assert not differences(promised, keys_of({"receivers": [{"name": "b", "loss": 1, "new": 2}], "new": 3}))
    assert differences(promised, keys_of({"receivers": [{"name": "a"}]})) == ["/.receivers[].loss is gone"]
