"""Keeping credentials out of everything that is shown or saved.

A password can hide in any part of a URI, under any name, so only what is known to be safe is shown.
"""

import re
from urllib.parse import unquote

_HOST = r"(?:[\w.-]*|\[[\da-fA-F:]+\])(?::\d+)?"
_HOST_AND_PATH = re.compile(rf"{_HOST}(?:/(?:[\w./~+-]|%20)*)?")
_ENDS_A_HOST = re.compile(rf"(?:^|@){_HOST}[/?#;]")
_LOCAL_FILE = re.compile(r"(?:sqlite|sqlite\+pysqlite|file):///[^?]*")
_SAFE_OPTION = re.compile(r"(?:timeout|mode|uri|charset|sslmode|driver)=[\w.+-]*")
_URI_IN_TEXT = re.compile(r"(?<![\w+.-])[\w+.-]+://(?=\S*[@?;=%])\S*[^\s.,:'\"`)]")
"""A URI within text, up to its closing punctuation, if it has a character that credentials need."""
_NAMED_SECRET = re.compile(r"(?i)((?:password|passwd|pwd|token|secret)(?:=|%3D))\S+")


def safe_uri(uri: str) -> str:
    """Return a URI's scheme, host, port and path, and the options that are known to be harmless.

    >>> safe_uri("https://ann:p@ss@host:5000/x?token=abc")
    'https://host:5000/x'
    >>> safe_uri("sqlite:///a@b/q.db?timeout=30&key=abc")
    'sqlite:///a@b/q.db?timeout=30'

    If it is not certain which part is the host, only the scheme is left.

    >>> safe_uri("http://ann:12/34@host")
    'http://***'
    """
    if file := _LOCAL_FILE.match(uri):
        place, query = file[0], uri[file.end() + 1 :]
    else:
        scheme = found[0] if (found := re.match(r"[\w+.-]+://", uri)) else ""
        user, _, rest = uri.removeprefix(scheme).rpartition("@")
        place, _, query = rest.partition("?")
        if _ENDS_A_HOST.search(user) or not _HOST_AND_PATH.fullmatch(place):
            return f"{scheme}***"
        place = scheme + place
    options = "&".join(filter(_SAFE_OPTION.fullmatch, query.split("&")))
    return f"{place}?{options}" if options else place


def without_secrets(text: str, uri: str = "") -> str:
    """Return text in which each URI is cut down to its `safe_uri`.

    Args:
        text: A message, which may quote what the user typed.
        uri: A URI of which the text may quote pieces, as a library's error does. Each word of it
            that is not known to be safe is hidden too.

    >>> without_secrets("At https://ann:hunter2@host/x?key=abc: no answer.")
    'At https://host/x: no answer.'
    >>> without_secrets("invalid port 'hunter2'", "mysql://ann:hunter2")
    "invalid port '***'"
    """
    shown = safe_uri(uri)
    hidden = set(re.findall(r"\w+", f"{uri} {unquote(uri)}")) - set(re.findall(r"\w+", shown))
    text = _URI_IN_TEXT.sub(lambda found: safe_uri(found[0]), text.replace(uri, shown))
    text = re.sub(r"\w+", lambda word: "***" if word[0] in hidden else word[0], text)
    return _NAMED_SECRET.sub(r"\1***", text)
