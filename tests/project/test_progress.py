import io
import sys

from certcbf.cli.progress import progress_display
from certcbf.progress import BEST


class Terminal(io.StringIO):
    def isatty(self):
        return True


def run(lines, **options):
    with progress_display(**options) as show:
        for line in lines:
            show(line)


LINES = [f"{BEST} 1.5", *["shaping [bold]W"] * 100, "note: kept"]


def test_a_log_gets_few_lines_and_every_note(capsys):
    run(LINES)
    assert capsys.readouterr().err == f"shaping [bold]W ({BEST} 1.5)\nnote: kept\n"
    run(LINES, quiet=True)
    assert capsys.readouterr().err == "note: kept\n"


def test_a_terminal_gets_one_bar_with_the_best_volume(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    run(LINES)
    shown = terminal.getvalue()
    assert f"{BEST} 1.5" in shown and "shaping [bold]W" in shown and "note: kept" in shown
    assert shown.count("\n") <= 2
