"""Logging saved runs to MLflow."""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from pipeline._tracking.backend import DEFAULT_PORT, is_server, shown_uri, tracking_uri
    from pipeline._tracking.log import TrackingError, how_to_log_later, log_folder
    from pipeline._tracking.server import serve_pages
else:
    __getattr__ = lazy_getattr(__name__, __file__)
