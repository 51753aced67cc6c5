"""Files that the project may test with but not ship. They live beside the checkout, in ../shared."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
SHARED = ROOT.parent / "shared"
MISSING_SHARED = "needs a file that the project may not ship"


def shared_file(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"{MISSING_SHARED}: ../shared/{relative}", allow_module_level=True)
    return path
