"""The one place that opens and decodes a user's text file."""

import codecs
import re
import stat
import warnings
from pathlib import Path

from bsm_core import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel 97 workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB 5.0 MAT-file": "a MATLAB file",
    b"MATLAB 7.3 MAT-file": "a MATLAB file",
}
_LETTERS_THAT_PROVE_UTF8 = 8
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Windows-1252 leaves five bytes undefined. Windows itself reads them as Latin-1 does.
_WINDOWS_1252 = "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(256))
# No-break space, degree, plus-minus, micro, curly quotes and dashes: alike in Windows-125x.
_SHARED_BYTES = bytes(range(128)) + b"\xa0\xb0\xb1\xb5\x91\x92\x93\x94\x96\x97"


def read_text(
    path: Path, *, limit_bytes: int, encoding: str | None = None, encoding_key: str = ""
) -> str:
    """Return a file's text, without a byte-order mark and with every line ending as "\\n".

    Without an `encoding` it takes UTF-8, UTF-16 and marked UTF-32. Anything else is then read as
    Windows-1252, with a warning if another code page would give other letters. Messages offer
    `encoding_key`, if there is one, as the way to name an encoding.
    """
    data = _read_regular_file(path, limit_bytes)
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{path}: got {kind}, expected plain text. Save it as text.")
    advice = f", or name its encoding, as in {encoding_key}=cp1251" if encoding_key else ""
    if encoding is None:
        text, guessed = _decode_by_content(path, data, advice)
    else:
        text, guessed = _decode_named(path, data, encoding, encoding_key or "encoding"), False
    if "\x00" in text or _CONTROL.search(text, 0, 65536):
        raise InputError(f"{path}: got binary data, expected plain text.")
    if guessed and data.translate(None, _SHARED_BYTES):
        warnings.warn(
            f"{path} is not UTF-8, so it is read as Windows-1252. "
            f"If its letters come out wrong, save it as UTF-8{advice}.",
            stacklevel=2,
        )
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode_by_content(path: Path, data: bytes, advice: str) -> tuple[str, bool]:
    """Return the text, and whether Windows-1252 was guessed since it is in no UTF encoding."""
    found = _evident_encoding(data)
    try:
        return data.decode(found or "UTF-8"), False
    except UnicodeDecodeError as error:
        if not found and not _mostly_utf8(data):
            return codecs.charmap_decode(data, "strict", _WINDOWS_1252)[0], True
        found = found or "UTF-8"
        raise InputError(
            f"{path}, line {_line_of(error, found)}: got bytes that are not {found}, unlike the "
            f"rest. Correct the line and save the file as UTF-8{advice}."
        ) from None


def _decode_named(path: Path, data: bytes, encoding: str, key: str) -> str:
    try:
        name = codecs.lookup(encoding).name
        b"text".decode(encoding, "replace")  # Python also has codecs that are not for text
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{key}: got {encoding!r:.60}, expected the name of an encoding, such as cp1251, "
            "shift_jis or gbk."
        ) from None
    found = _evident_encoding(data) or ("UTF-8" if _surely_utf8(data) else None)
    if found and not found.lower().startswith(name.removesuffix("-sig")):
        raise InputError(f"{path}: got a file in {found}, expected {encoding}. Leave {key} unset.")
    try:
        return data.decode(found or encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}, line {_line_of(error, found or encoding)}: got bytes that are not "
            f"{encoding}. Check {key}."
        ) from None


def _line_of(error: UnicodeDecodeError, encoding: str) -> int:
    return error.object[: error.start].decode(encoding, "replace").count("\n") + 1


def _read_regular_file(path: Path, limit_bytes: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            problem = "got a folder, expected a file"
        elif not stat.S_ISREG(status.st_mode):
            problem = "got a pipe or a device, expected a file"
        elif status.st_size > limit_bytes:
            problem = f"got {status.st_size:,} bytes, expected at most {limit_bytes:,}"
        else:
            return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        problem = "no such file"
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    except ValueError:
        problem = "not a valid file name"
    raise InputError(f"{path}: {problem}.")


def _surely_utf8(data: bytes) -> bool:
    """Whether the data is valid UTF-8, with too many non-ASCII letters to be so by chance."""
    try:
        letters = len(data.decode()) - len(data.decode("ascii", "ignore"))
    except UnicodeDecodeError:
        return False
    return letters >= _LETTERS_THAT_PROVE_UTF8


def _mostly_utf8(data: bytes) -> bool:
    """Whether valid UTF-8 letters outnumber stray bytes. A code page hardly ever forms one."""
    high = data.decode("utf-8", "replace").encode().translate(None, bytes(range(128))).decode()
    return 2 * high.count("\ufffd") <= len(high)


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark or UTF-16's zero bytes reveal, or None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) // 8, 4 * min(even, odd)):
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None
