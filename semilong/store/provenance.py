"""What a result was made from: the data's checksum, and the versions of the software."""

import platform
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version

from semilong.analysis import Analysis
from semilong.report.document import Fact
from semilong.version import __version__

LIBRARIES = ("numpy", "scipy", "pandas", "formulaic")


@cache
def versions() -> dict[str, str]:
    return {
        "semilong": __version__,
        **{name: version(name) for name in LIBRARIES},
        "python": platform.python_version(),
    }


def provenance(analyses: Iterable[Analysis]) -> list[Fact]:
    """The checksum of each data file, and the versions."""
    files = {each.sha256: each.panel.source for each in analyses if each.sha256}
    checksums = [("SHA-256", f"{checksum} ({source})") for checksum, source in files.items()]
    software = ", ".join(f"{name} {number}" for name, number in versions().items())
    return [*checksums, ("Versions", software)]
