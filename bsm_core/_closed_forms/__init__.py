"""The paper's own models: its formulas on a scenario, its random variables and its design law."""

from bsm_core._closed_forms import design_law
from bsm_core._closed_forms.models import predict, statistical_trials
