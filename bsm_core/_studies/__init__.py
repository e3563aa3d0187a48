"""Studies: patterns, energies, single traces and searches, which a plain sweep cannot give.

A study takes a scenario or a whole sweep, the sampling, and the keys of the config's `study`
section. It returns labelled arrays, which join the run's dataset.
"""

from bsm_core._studies.catalogue import Study
from bsm_core._studies.table import Table
