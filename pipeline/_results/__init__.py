"""Datasets and the folders that hold them."""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from pipeline._results.contents import (
        ENDS,
        REQUIRED,
        SUCCESSES,
        config_of,
        find_dim,
        find_quantity,
        fixed_coordinates,
        headline,
        interval,
        is_probability,
        key_of_dim,
        quantities,
        requirement,
        selected,
        swept_dims,
    )
    from pipeline._results.dataset import (
        attributes,
        check_format,
        coordinate_of,
        first_links,
        netcdf_bytes,
        open_result,
        result_file,
        save_netcdf,
        sweep_coordinates,
        sweep_dataset,
        with_table,
    )
    from pipeline._results.display_names import name_in_words, setting_in_words
    from pipeline._results.formats import csv_pieces, latex_table, markdown_table
    from pipeline._results.links import has_links, warn_of_few_trials, with_coverage
    from pipeline._results.overlays import Overlay, overlay
    from pipeline._results.replay import (
        is_replay,
        replay_dataset,
        replay_summary,
        replay_text,
        service_order,
    )
    from pipeline._results.sheets import Sheet, csv_files, pivoted, sheet_of, sheets_of, stacked
    from pipeline._results.summaries import (
        SHARE,
        TIME_TO_LOCK,
        cdfs,
        paired_differences,
        trial_quantiles,
    )
    from pipeline._results.table import result_table
    from pipeline._results.trials import (
        OUTCOMES,
        TRIALS_FILE,
        check_kept,
        kept_trials,
        trial_values,
        trials_dataset,
        with_trials,
        without_trials,
    )
else:
    __getattr__ = lazy_getattr(__name__, __file__)
