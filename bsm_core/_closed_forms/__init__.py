"""The paper's own models: its formulas on a scenario, its random variables and its design law."""

from bsm_core._closed_forms import design_law
from bsm_core._closed_forms.predictions import predict
from bsm_core._closed_forms.statistical import statistical_trials

__all__ = ["design_law", "predict", "statistical_trials"]
