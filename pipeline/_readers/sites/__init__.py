"""Ray-traced sites: path tables, and what ray tracers give."""

from pipeline._readers.sites.deepmimo import site_from_deepmimo
from pipeline._readers.sites.path_table import MAX_PATHS, read_site, write_site
from pipeline._readers.sites.rays import FACING_BS, TAG_SPACING
from pipeline._readers.sites.sionna import site_from_sionna
from pipeline._readers.sites.world_rays import site_from_rays
