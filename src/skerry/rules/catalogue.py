"""The rule files that ship with Skerry."""

from pathlib import Path

_FOLDER = Path(__file__).with_name("models")


def catalogue() -> dict[str, Path]:
    """Each model's name and file."""
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}
