"""Turns the command line and YAML files into a checked plan.

`overrides` and `config_file` read what the user wrote. `composer` has Hydra put the files in order,
and `precedence` decides which value wins. `builder` makes each point's scenario from that, and
`request` holds the whole. A group and its options are meant as in Hydra: `channel=cdl_d`.
"""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from pipeline._config.folders import SUFFIXES, Folders
    from pipeline._config.keys import (
        GROUPS,
        KEYS,
        PLUGIN_GROUPS,
        ClusterSettings,
        OutputSettings,
        flatten,
        is_plugin_argument,
        nest,
    )
    from pipeline._config.plugins import Plugin, describe, takes_argument
    from pipeline._config.request import Request, composed_yaml, read_request, read_scenario
else:
    __getattr__ = lazy_getattr(__name__, __file__)
