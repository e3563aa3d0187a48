"""A picture fits a paper's column, in the user's style and with fonts that a publisher takes."""

import io
import re
from pathlib import Path

import matplotlib
import pytest
from made_up import drawn_texts, faults, made_up
from matplotlib.text import Text
from small_sweeps import ARCHIVE, STAGED, unpack
from support import FIXTURES, load

from bsm_core import InputError
from pipeline import plot

CURVES = {"link.snr_db": [-30, -25, -20, -15], "protocol": ["blind", "guided"]}
SLOW = pytest.mark.slow


def assert_fits(figure, inches):
    assert not faults(figure) and figure.get_figwidth() == pytest.approx(inches)
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 7.5
    panels = [axes for axes in figure.axes if axes.get_subplotspec()]
    assert min(axes.bbox.width for axes in panels) / figure.dpi > 0.8


@pytest.mark.parametrize(
    "axes",
    [
        CURVES,
        pytest.param(CURVES | {"channel.kappa_db": [0, 5, 10]}, marks=SLOW),
        pytest.param({"link.snr_db": [*range(20)], "channel.paths": [*range(9)]}, marks=SLOW),
        pytest.param({"protocol": ["blind", "guided", "hierarchical", "van_atta"]}, marks=SLOW),
    ],
)
def test_a_sweep_fits_a_column_and_loses_no_word(axes):
    def letters(figure):
        return set(re.findall(r"[A-Za-z]+", " ".join(text for text, _ in drawn_texts(figure))))

    figure = plot(made_up(axes), width="88.9mm")
    assert_fits(figure, 3.5)
    assert letters(figure) == letters(plot(made_up(axes)))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return unpack(ARCHIVE, tmp_path_factory.mktemp("stored"))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=SLOW if n == "outage_width" else pytest.mark.exhaustive)
        for n in STAGED
    ],
)
def test_the_papers_figures_fit_a_column(stored, name):
    assert_fits(plot(load(stored / name), width=3.5), 3.5)


@pytest.mark.parametrize("width", ["wide", "3.5 furlongs", 0, -3.5, "3.5mm", 1e3, True, "3,5in"])
def test_a_width_that_is_none_is_refused(width):
    with pytest.raises(InputError, match=r"width: got .* expected 2 to 24 inches"):
        plot(made_up(CURVES), width=width)


def test_a_width_without_room_for_the_data_is_refused():
    with matplotlib.rc_context({"font.size": 30}), pytest.raises(InputError, match="no room"):
        plot(made_up(CURVES), width=2)


def test_the_command_saves_a_pdf_of_that_width_whatever_the_rc(bsm):
    sweep = str(FIXTURES / "format_2_release_3" / "sweep")
    with matplotlib.rc_context({"savefig.bbox": "tight", "font.family": "serif"}):
        bsm("plot", sweep, "--width", "3.5in", "-o", "column.pdf")
    content = Path("column.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in content and b"/Type3" not in content
    assert b"DejaVuSans" in content and b"DejaVuSerif" not in content


def test_plot_keeps_the_users_style_and_changes_none_of_it():
    own = {"font.family": "serif", "font.size": 11, "lines.linewidth": 3}
    with matplotlib.rc_context(own | {"axes.prop_cycle": "cycler(color=['r', 'g'])"}):
        before = dict(matplotlib.rcParams)
        figure = plot(made_up(CURVES))
        assert dict(matplotlib.rcParams) == before
    (axes,), pdf = figure.axes, io.BytesIO()
    assert [(x.get_color(), x.get_linewidth()) for x, *_ in axes.containers] == [("r", 3), ("g", 3)]
    assert axes.xaxis.label.get_fontsize() == 11 and not faults(figure)
    figure.savefig(pdf, format="pdf")
    assert b"DejaVuSerif" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()


def test_tex_is_said_to_be_left_off():
    with matplotlib.rc_context({"text.usetex": True}), pytest.warns(UserWarning, match="usetex"):
        assert not faults(plot(made_up(CURVES)))
