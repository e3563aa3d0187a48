"""The disk, text files and secrets."""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from pipeline._io.disk import (
        Content,
        check_writable,
        has_locks,
        read_bytes,
        replacing,
        user_path,
        write_files,
        writing,
    )
    from pipeline._io.secrets import safe_uri, without_secrets
    from pipeline._io.text import read_text
else:
    __getattr__ = lazy_getattr(__name__, __file__)
