"""Compressed data, unpacked in bounded steps, and the formats that are known only to be refused."""

import io
import re
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from shiftwatch.connectors.files.source import CHUNK, Chunks, Input
from shiftwatch.errors import InputError

MAX_SPOOLED = 4 << 30
PACKINGS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)"),
    "xz": re.compile(rb"\xfd7zXZ"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
}
REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel workbook: save it as xlsx or CSV",
    rb"\x89HDF": "HDF5, or NetCDF 4: write one table of it as CSV or Parquet, with h5py, xarray or "
    "pandas.read_hdf(FILE).to_parquet(...)",
    rb"CDF[\x01\x02\x05]": "NetCDF: convert it with xarray.open_dataset(FILE).to_dataframe().to_csv(...)",
    rb"MATLAB \d\.\d MAT": "a MATLAB file: save one matrix of it with writematrix",
    rb"SQLite format 3": "an SQLite database: pipe in sqlite3 -csv -header FILE 'select * from TABLE'",
    rb"(?is)(\xef\xbb\xbf)?\s*(<\?xml|<!doctype|<html|<[a-z][^<>]*>\s*<[a-z].*(</|/>))": "XML or HTML: "
    "convert its rows with pandas.read_xml(FILE, xpath=...).to_csv(...), or read_html",
    rb"(?s).{257}ustar[\0 ]": "a tar archive: unpack it, and name its files",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive: unpack it, and name its files",
}


def packing_of(start: bytes) -> str | None:
    return next((name for name, mark in PACKINGS.items() if mark.match(start)), None)


def refuse_by_name(start: bytes) -> None:
    for mark, what in REFUSED.items():
        if re.match(mark, start):
            raise InputError(f"it is {what}")


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Libraries meet a damaged file with errors of many types."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it cannot be read as {what}: {error}") from None


@contextmanager
def reading_quietly(what: str) -> Iterator[None]:
    """Also without their warnings. It must not span a `yield`, since that would silence the caller's too."""
    with reading(what), warnings.catch_warnings(action="ignore"):
        yield


def unpack(chunks: Chunks, packing: str, source: Input) -> Chunks:
    """Members may follow one another. Only gzip keeps the pauses of a live pipe."""
    if packing == "gzip":
        return _gunzip(chunks, source)
    return read_stream(lambda: _unpacker(packing, io.BufferedReader(_Stream(chunks))), packing, source)


def read_stream(opened: Callable[[], Any], what: str, source: Input) -> Chunks:
    try:
        with reading(what), opened() as stream:
            while not source.stopped() and (chunk := stream.read(CHUNK)):
                yield chunk
    except InputError:
        if not source.stopped():
            raise


def spooled(chunks: Chunks) -> IO[bytes]:
    """On disk, for a format that is read from its end."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    for chunk in chunks:
        if file.write(chunk) and file.tell() > MAX_SPOOLED:
            raise InputError(f"it is over the limit of {MAX_SPOOLED >> 30} GiB: save it, unpacked, as a file")
    file.seek(0)
    return file


def _unpacker(packing: str, packed: IO[bytes]) -> Any:
    if packing == "zstd":
        import pyarrow as pa  # Unlike zstandard's reader, Arrow's notices a file that is cut off.

        return pa.CompressedInputStream(packed, "zstd")
    import bz2
    import lzma

    return bz2.open(packed) if packing == "bzip2" else lzma.open(packed)


class _Stream(io.RawIOBase):
    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self._held = filter(None, chunks), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        held = self._held or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(held))
        buffer[:size], self._held = held[:size], held[size:]
        return size


def _gunzip(chunks: Chunks, source: Input) -> Chunks:
    member = None
    for packed in chunks:
        if not packed:
            yield b""
        while packed and not source.stopped():
            if member is None and not packed.strip(b"\0"):
                break
            member = member or zlib.decompressobj(wbits=31)
            try:
                plain = member.decompress(packed, CHUNK)
            except zlib.error as error:
                raise InputError(f"it is a damaged gzip file ({error})") from None
            packed, member = (member.unused_data, None) if member.eof else (member.unconsumed_tail, member)
            if plain:
                yield plain
    if member is not None and not source.stopped():
        raise InputError("it is a gzip file that is cut off before its end")
