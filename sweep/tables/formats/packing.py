"""What a file's first bytes say: how it is packed, or that it has a format that is not read."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from sweep.messages.errors import InputError
from sweep.tables.grid import listing

_ZIP = b"PK\x03\x04"


def _via_pandas(reader: str) -> str:
    return f"Save it as CSV or Parquet, as pandas.{reader}(path).to_parquet(new_path) does."


_SAVE, _UNPACK = "Save it as CSV or Parquet.", "Unpack it first."
_OTHER_FORMATS = {  # by their first bytes
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": ("a Stata file", _via_pandas("read_stata")),
    rb"\$FL[23]@": ("an SPSS file", _via_pandas("read_spss")),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _via_pandas("read_sas")),
    rb"ARROW1\0|FEA1\0": ("an Arrow or Feather file", _via_pandas("read_feather")),
    rb"ORC[\0-\x08\x11-\x1f]": ("an ORC file", _via_pandas("read_orc")),
    rb"\x89HDF": ("an HDF5 file", _SAVE),
    rb"X\n\0\0\0|RD[XA][23]\n": ("an R data file", "Save it with write.csv in R."),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", "Save it with writetable in MATLAB."),
    rb"\x80[\x02-\x05]": ("a Python pickle", _SAVE),
    rb"SQLite format 3\0": ("an SQLite database", "Export one table as CSV."),
    rb"Obj\x01": ("an Avro file", _SAVE),
    rb"%PDF-": ("a PDF document", "Export the data as CSV."),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": ("an archive", _UNPACK),
    rb"PAR1[\x15\0]|PK\x03\x04|\xd0\xcf\x11\xe0|\x93NUMPY": ("packed, and only text is read so", _UNPACK),
}


def refuse_other_formats(start: bytes, name: str) -> None:
    for mark, (what, cure) in _OTHER_FORMATS.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"{name}: this is {what}. {cure}")


def is_workbook(path: Path, magic: bytes) -> bool:
    """An xlsx or ods file is a zip archive with a list of its parts."""
    if not magic.startswith(_ZIP) or not zipfile.is_zipfile(path):
        return magic.startswith(b"\xd0\xcf\x11\xe0") or (magic.startswith(_ZIP) and path.suffix != ".zip")
    with zipfile.ZipFile(path) as archive:
        return not {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}.isdisjoint(archive.namelist())


def unpacked(path: Path) -> IO[bytes]:
    """The file's bytes or, if it is compressed or a zip of one file, those that it holds."""
    openers: dict[bytes, Callable[[], Any]] = {
        rb"\x1f\x8b": lambda: gzip.open(path),  # noqa: SIM115
        rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)": lambda: bz2.open(path),  # noqa: SIM115
        rb"\xfd7zX": lambda: lzma.open(path),  # noqa: SIM115
        rb"\x28\xb5\x2f\xfd": lambda: pa.input_stream(str(path), compression="zstd"),
        _ZIP: lambda: _only_member(path),
    }
    with path.open("rb") as file:
        magic = file.read(10)
    return next((opener() for mark, opener in openers.items() if re.match(mark, magic)), None) or path.open(
        "rb"
    )


def _only_member(path: Path) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:  # the file stays open until its member is closed
        # macOS adds hidden files of its own.
        names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.[^./]|__MACOSX/)|/$", name)]
        if len(names) != 1:
            raise InputError(
                f"{path.name}: the archive holds {listing(names) or 'no file'}, and only a zip of one file "
                "is read. Unpack it, and name the files to read."
            )
        try:
            return archive.open(names[0])
        except RuntimeError:  # which NotImplementedError is too
            raise InputError(
                f"{path.name}: it has a password, or an unusual compression. {_UNPACK}"
            ) from None
