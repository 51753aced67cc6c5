"""The systemd units in the manual."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from layercast.cli import command_parser

PAGE = Path(__file__).parents[2] / "docs" / "services.md"
UNITS = dict(re.findall(r"`(\S+\.service)`:\s+```ini\n(.*?)```", PAGE.read_text(), re.DOTALL))


@pytest.mark.skipif(shutil.which("systemd-analyze") is None, reason="needs systemd-analyze")
@pytest.mark.parametrize("end", ["send", "recv"])
def test_each_unit_is_valid_and_so_is_its_command(end, tmp_path):
    unit = tmp_path / f"layercast-{end}.service"
    unit.write_text(UNITS[unit.name])
    # An unknown key is only a warning.
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, [line for line in verified.stderr.splitlines() if unit.name in line]) == (
        0,
        [],
    )
    words = re.search(r"ExecStart=/usr/bin/env layercast (.*)", UNITS[unit.name])[1].split()
    assert words[0] == end
    command_parser(end).parse_intermixed_args(words[1:])
