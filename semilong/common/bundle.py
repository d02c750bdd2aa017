"""Where the bundled examples and sample data are."""

from pathlib import Path


def bundle() -> Path:
    """The folder with configs/ and sample_data/: inside an installed package, or beside a checked-out one."""
    package = Path(__file__).resolve().parents[1]
    return package / "bundled" if (package / "bundled").is_dir() else package.parent
