"""Recognises the formats that are not text, and loads the optional library that reads each.

A new format needs a module with its `Reader`, and an entry in `FORMATS`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

from semilong.common.errors import DataError, SemilongError
from semilong.data.files.compression import Unpacked
from semilong.data.files.parquet import read_feather, read_parquet
from semilong.data.files.r_objects import read_r_objects
from semilong.data.files.statistical import Program, read_statistical
from semilong.data.files.workbook import read_workbook
from semilong.data.table import Table, Wanted
from semilong.spec.data import Reading

# Takes the library, the file's bytes, its name, the spec's options and the spec's columns.
Reader = Callable[[ModuleType, bytes, str, Reading, Wanted], Table]


@dataclass(frozen=True)
class Format:
    """How to tell a kind of file, and what reads it."""

    title: str  # its name in messages
    signatures: tuple[bytes, ...]  # what such a file may begin with
    suffixes: tuple[str, ...]
    module: str  # of the library
    extra: str  # of semilong, which installs the library
    read: Reader


def _statistical_format(
    title: Program, function: str, signatures: tuple[bytes, ...], suffixes: tuple[str, ...]
) -> Format:
    """A format that this `function` of pyreadstat reads."""
    read = partial(read_statistical, title, function)
    return Format(title, signatures, suffixes, module="pyreadstat", extra="stats", read=read)


# Before Stata 13: the format's version, the byte order, and two fixed bytes.
_OLD_STATA = tuple(bytes([version, order, 1, 0]) for version in range(110, 116) for order in (1, 2))
_ARROW_STREAM = b"\xff\xff\xff\xff"
_R_OBJECT = (b"X\n\0\0\0", b"B\n\2\0\0\0", b"B\n\3\0\0\0")
_SAS_CPORT = b"**COMPRESSED**"
_SAS_DATASET = bytes(12) + b"\xc2\xea\x81\x60"
_SPSS_PORTABLE = (b"ASCII SPSS PORT", "ASCII SPSS PORT".encode("cp037"))

_HEAD_BYTES = 512

# The first that fits a file is taken.
FORMATS = (
    Format(
        title="Excel",
        signatures=(b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
        suffixes=(),
        module="python_calamine",
        extra="excel",
        read=read_workbook,
    ),
    Format(
        title="Parquet",
        signatures=(b"PAR1",),
        suffixes=(".parquet", ".pq"),
        module="pyarrow.parquet",
        extra="parquet",
        read=read_parquet,
    ),
    Format(
        title="Feather",
        signatures=(b"ARROW1\0\0", b"FEA1\0", _ARROW_STREAM),
        suffixes=(".feather", ".arrow", ".arrows"),
        module="pyarrow.feather",
        extra="parquet",
        read=read_feather,
    ),
    Format(
        title="R",
        signatures=(*_R_OBJECT, b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"),
        suffixes=(".rds", ".rda", ".rdata"),
        module="semilong.data.files.r_stream",  # our own, so never absent
        extra="r",
        read=read_r_objects,
    ),
    _statistical_format("Stata", "read_dta", (b"<stata_dta>", *_OLD_STATA), (".dta",)),
    _statistical_format("SPSS", "read_por", _SPSS_PORTABLE, (".por",)),
    _statistical_format("SPSS", "read_sav", (b"$FL2", b"$FL3"), (".sav", ".zsav")),
    _statistical_format("SAS", "read_sas7bdat", (_SAS_DATASET,), (".sas7bdat",)),
    _statistical_format("SAS", "read_xport", (b"HEADER RECORD*",), (".xpt",)),
)


def read_binary(file: Unpacked, name: str, options: Reading, wanted: Wanted) -> Table | None:
    """The file's table, or None if it is in none of `FORMATS`."""
    if file.content.startswith(_SAS_CPORT):
        raise DataError(
            f"{name} was written by PROC CPORT, which only SAS can read. Restore it with PROC "
            "CIMPORT, and give the .sas7bdat file."
        )
    file_format = _format_of(file.content, file.name)
    if file_format is None:
        return None
    library = _load_library(file_format, name)
    try:
        table = file_format.read(library, file.content, name, options, wanted)
    except (SemilongError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        remedy = "Save it again, or export it as CSV."
        if not any(mark in file.content[:_HEAD_BYTES] for mark in file_format.signatures):
            remedy = "Only its name says that it is. If it is text, rename it to end in .csv."
        raise DataError(
            f"{name} cannot be read as {file_format.title} ({error}). {remedy}"
        ) from None
    return replace(table, detected={**table.detected, "format": file_format.title})


def _format_of(raw: bytes, name: str) -> Format | None:
    """What a file begins with counts before its name."""
    suffix = Path(name.lower()).suffix
    by_content = [each for each in FORMATS if raw.startswith(each.signatures)]
    by_name = [each for each in FORMATS if suffix in each.suffixes]
    return next(iter(by_content + by_name), None)


def _load_library(file_format: Format, name: str) -> ModuleType:
    try:
        return import_module(file_format.module)
    except ImportError:
        extra = file_format.extra
        package = file_format.module.split(".")[0].replace("_", "-")
        raise DataError(
            f"Reading {name}, in {file_format.title} format, needs the '{extra}' extra. "
            f"In semilong's folder run pip install '.[{extra}]', or run pip install {package}. "
            "Or save it as CSV."
        ) from None
