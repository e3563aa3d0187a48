"""Designs: the search at each point, and a design's record, tables, pictures and folder."""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from pipeline._designs.folder import (
        design_picture,
        design_pictures,
        render,
        save_design,
        without_stale_files,
    )
    from pipeline._designs.record import open_design
else:
    __getattr__ = lazy_getattr(__name__, __file__)
