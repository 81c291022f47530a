import pytest

import crmodels as cr
from crmodels.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder. It gives the exit status and all that was printed."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        output = capsys.readouterr()
        return stop.value.code, " ".join((output.out + output.err).split())

    return command


@pytest.fixture
def built(run, monkeypatch):
    """The specification of the model that a command line describes, without sampling it."""

    class Built(Exception):
        pass

    def stop(model, **settings):
        raise Built(model.crmodels)

    monkeypatch.setattr(cr, "sample", stop, raising=False)

    def specification(*arguments):
        with pytest.raises(Built) as caught:
            pytest.fail(run("fit", *arguments)[1])
        return caught.value.args[0]

    return specification
