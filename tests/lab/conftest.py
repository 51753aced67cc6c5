import pytest

from layercast.cli import main
from layercast.lab.runner.prepared import prepare
from layercast.lab.runner.progress import Progress
from layercast_common import media


@pytest.fixture(scope="session")
def prepared(tmp_path_factory):
    """The first four GOPs of the sample clip."""
    with prepare(None, media.VideoOptions(), 1.0, tmp_path_factory.mktemp("spool"), Progress()) as video:
        yield video


@pytest.fixture
def refusal(capsys):
    """Runs a command that must fail, and gives its one line."""

    def run(*arguments):
        assert main(list(map(str, arguments))) != 0
        out, errors = capsys.readouterr()
        assert out == ""
        (line,) = errors.splitlines()
        return line

    return run
