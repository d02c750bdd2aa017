"""Where the bundled examples and sample data are."""

from pathlib import Path


def bundle() -> Path:
    """The folder with configs/ and sample_data/: in an installed package, or beside a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled"
    return installed if installed.is_dir() else package.parent
