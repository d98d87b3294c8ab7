import json

import pytest

from certcbf.cli import main
from importing.saving import save_npz


@pytest.fixture
def convert(tmp_path, capsys):
    """Import arrays; gives the exit code, all that was printed, and the fields written."""

    def run(arrays, *flags, save=save_npz):
        source, target = tmp_path / "arrays.bin", tmp_path / "c.json"
        target.unlink(missing_ok=True)
        save(source, arrays)
        code = main(["import", str(source), "-o", str(target), *flags])
        fields = json.loads(target.read_text()) if target.exists() else None
        return code, "".join(capsys.readouterr()), fields

    return run
