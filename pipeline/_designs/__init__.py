"""Designs: the search at each point, and a design's record, tables, pictures and folder."""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from pipeline._designs.folder import render, save_design
    from pipeline._designs.pictures import design_picture, design_pictures
    from pipeline._designs.record import design_metrics, open_design
    from pipeline._designs.search import (
        design_notes,
        design_points,
        find_design,
        plan_of_design,
        plan_of_sweep,
        to_announce,
        typical_work,
    )
else:
    __getattr__ = lazy_getattr(__name__, __file__)
