import json
import shlex
from xml.etree import ElementTree

import pytest

from certcbf.cli import main
from visuals.balls import CASES, ball_fields, saved


@pytest.mark.parametrize(
    ("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_each_format_is_written_the_same_every_time(tmp_path, capsys, name, start):
    source, output, written = saved(tmp_path / "c.json", ball_fields(1)), tmp_path / name, []
    for _ in range(2):
        assert main(["plot", source, "-o", str(output), "--start", "-0.5"]) == 0
        written.append(output.read_bytes())
    assert written[0].startswith(start)
    assert written[0] == written[1]
    assert "verdict: valid" in capsys.readouterr().out


def test_an_invalid_certificate_is_drawn_and_exits_1(tmp_path, capsys):
    output = tmp_path / "a.svg"
    assert main(["plot", str(CASES / "invalid-boundary-1d.json"), "-o", str(output)]) == 1
    assert "NOT PROVED" in output.read_text()
    assert "verdict: invalid" in capsys.readouterr().out


@pytest.mark.slow
def test_all_views_of_a_slice_with_awkward_names(tmp_path):
    names = ["a=b", "--><script/>", "速度\0\ud800"]
    source = saved(tmp_path / "c.json", ball_fields(3, 6, meta={"state_names": names}))
    output = tmp_path / "a.svg"
    words = ["--show", "all", "--axes", "速度\0\ud800", "a=b", "--at=--><script/>=-0.25"]
    assert main(["plot", source, "-o", str(output), *words]) == 0
    tags = {element.tag.rpartition("}")[2] for element in ElementTree.parse(output).iter()}
    assert "image" in tags
    assert "script" not in tags
    assert output.read_text().count("= -0.25") == 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("plot c.json -o a.jpg", "must end in .png or .svg or .pdf"),
        ("report c.json -o a.png", "must end in .html"),
        ("plot c.json -o missing/a.png", "there is no folder"),
        ("plot missing.json -o a.png", "cannot read 'missing.json'"),
        ("report broken.json -o a.html", "broken.json: malformed certificate: not JSON"),
        ("plot c.svg -o ./c.svg", "one of this command's inputs"),
        ("plot c.json -o a.png --at x3", "NAME=NUMBER"),
        ("plot c.json -o a.png --at x3=0 --at x3=1", "twice"),
        ("plot c.json -o a.png --show W --trajectories 3", "add --show set"),
        ("plot c.json -o a.png --start 0 0 --start 0", "shape (count, 2)"),
    ],
)
def test_a_wrong_call_exits_2_and_writes_nothing(tmp_path, monkeypatch, capsys, call, message):
    monkeypatch.chdir(tmp_path)
    for name in ("c.json", "c.svg"):
        saved(tmp_path / name, ball_fields(cells=4))
    (tmp_path / "broken.json").write_text("{")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(shlex.split(call)) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "changes",
    [
        {"W": [-1e99, 1e99, -1, 1], "gamma": ["HUGE", 1e-300]},
        {"W": [0, 0, 0, 0]},
        {"W": [1, 1, 1, 1]},
        {"state_set": {"lower": ["-HUGE", 0], "upper": ["HUGE", 0]}},
        {"keep": [{"linear": ["HUGE", 1], "constant": 0}]},
        {"transitions": [[0, 0, ["HUGE", 0]]]},
        {"simplices": [[0, 0, 3], [0, 1, 3]]},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_extreme_certificates_are_drawn_without_a_warning(tmp_path, changes):
    source, output = extreme(tmp_path, changes), tmp_path / "a.png"
    words = ["--show", "all", "--trajectories", "2"]
    assert main(["plot", source, "-o", str(output), *words]) == 1
    assert output.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("size", ["HUGE", 1e-300])
def test_a_mesh_beyond_floats_still_gets_a_page(tmp_path, capsys, size):
    source = extreme(tmp_path, {"vertices": [[0, 0], [0, 1], [size, 0], [size, 1]]})
    assert main(["plot", source, "-o", str(tmp_path / "a.png")]) == 2
    assert "nothing can be drawn" in capsys.readouterr().err
    assert main(["report", source, "-o", str(tmp_path / "a.html")]) == 1
    assert "No pictures" in (tmp_path / "a.html").read_text()


def extreme(folder, changes):
    text = json.dumps(json.loads((CASES / "invalid-boundary-2d.json").read_text()) | changes)
    (folder / "c.json").write_text(text.replace('"HUGE"', "1e399").replace('"-HUGE"', "-1e399"))
    return str(folder / "c.json")


@pytest.mark.slow
def test_a_fine_mesh_gives_a_small_file(tmp_path):
    source, output = saved(tmp_path / "c.json", ball_fields(cells=250)), tmp_path / "a.svg"
    assert main(["plot", source, "-o", str(output), "--show", "all"]) == 0
    assert "too many to outline" in output.read_text()
    assert output.stat().st_size < 1_500_000
