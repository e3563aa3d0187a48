"""What is drawn for each trial: paths, clutter, element errors and motion."""

from bsm_core._channel.clutter import (
    Clutter,
    clutter_matrices,
    draw_clutter,
    draw_target,
    join_clutter,
)
from bsm_core._channel.draws import Draws, generator
from bsm_core._channel.paths import (
    Paths,
    channel_matrices,
    draw_paths,
    kappa_by_link,
    links_of,
    most_paths,
    paths_of,
)
from bsm_core._channel.plugins import ChannelDraw, ClutterDraw, pilot_powers
from bsm_core._channel.scene import (
    ElementErrors,
    Scene,
    TagView,
    draw_errors,
    draw_motion,
    errors_of,
    time_limits,
    with_errors,
)
