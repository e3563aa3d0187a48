"""Reading users' files: tables, sites, element patterns and recordings."""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from pipeline._readers.patterns import read_pattern
    from pipeline._readers.recordings import MAX_CHANNELS, Recording, open_recording
    from pipeline._readers.sites import (
        FACING_BS,
        MAX_PATHS,
        TAG_SPACING,
        read_site,
        site_from_deepmimo,
        site_from_rays,
        site_from_sionna,
        write_site,
    )
    from pipeline._readers.values import whole_number
else:
    __getattr__ = lazy_getattr(__name__, __file__)
