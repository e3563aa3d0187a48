"""What exists only to reproduce the paper: its figures, its claims and the comparison."""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from pipeline._paper.catalogue import FIGURES, check_figure, own_figure
    from pipeline._paper.claims import claims_metrics, claims_page, judge_claims
    from pipeline._paper.comparison import comparison_metrics, comparison_page
    from pipeline._paper.pages import metrics_bytes, sweep_metrics
else:
    __getattr__ = lazy_getattr(__name__, __file__)
