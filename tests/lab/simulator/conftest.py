import pytest

from layercast.cli import main


@pytest.fixture
def layercast(capsys):
    """Runs a command in this process. Returns its output, or with `fails` its one line of error."""

    def run(*arguments, fails=False):
        status = main(list(map(str, arguments)))
        out, errors = capsys.readouterr()
        assert bool(status) == fails, errors
        if fails:
            assert (out, errors.count("\n")) == ("", 1)
        return errors if fails else out

    return run


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """Saves a module in a fresh working directory."""
    monkeypatch.chdir(tmp_path)

    def save(name, source):
        (tmp_path / f"{name}.py").write_text(source)

    return save
