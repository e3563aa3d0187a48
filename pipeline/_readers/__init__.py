"""Reading users' files: tables, sites, element patterns and recordings."""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from pipeline._readers.deepmimo import site_from_deepmimo
    from pipeline._readers.orientation import FACING_BS, whole_number
    from pipeline._readers.path_table import read_site, write_site
    from pipeline._readers.pattern_file import read_pattern
    from pipeline._readers.recordings import MAX_CHANNELS, Recording, open_recording
    from pipeline._readers.sionna import site_from_sionna
    from pipeline._readers.world_rays import site_from_rays
else:
    __getattr__ = lazy_getattr(__name__, __file__)
