"""Pictures. Each reads a dataset and never simulates."""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from pipeline._figures import style
    from pipeline._figures.layout import broken_to_fit, number_axis
    from pipeline._figures.links import draw_links
    from pipeline._figures.noise import draw_noise
    from pipeline._figures.replay import draw_energy, draw_replay, phase_keys
    from pipeline._figures.style import FORMATS, figure_bytes
    from pipeline._figures.sweeps import draw_sweep
    from pipeline._figures.view import View
    from pipeline._figures.width import fit_width, inches_of
else:
    __getattr__ = lazy_getattr(__name__, __file__)
