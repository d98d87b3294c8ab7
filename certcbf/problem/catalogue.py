"""The example problems that ship in the package."""

from pathlib import Path

_FOLDER = Path(__file__).parent.parent / "examples"


def examples() -> dict[str, Path]:
    """Each example's file, by name. A file's first line is a comment that says what it is."""
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"), key=lambda p: p.stem)}
