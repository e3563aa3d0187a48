"""A site link by link: which probability leads, who meets the requirement, and where they are."""

import re
import warnings

import numpy as np
import pytest
from made_up import faults, words
from support import QUIET, canyon, load, scenario

from bsm_core import Estimate, Sampling, Site
from pipeline import simulate
from pipeline._pictures import draw_result
from pipeline._results.contents import requirement
from pipeline._results.links import Coverage
from pipeline._results.table import result_table

UNDRAWN = (*QUIET, "output.pictures=false")
pytestmark = pytest.mark.filterwarnings("ignore:Warning. too few trials")


def on(site, trials=100, **changes):
    return simulate(
        scenario({"channel": "traced", "channel.site": site}, **changes), Sampling(trials=trials)
    )


def one_path_each(**columns):
    links = len(next(iter(columns.values())))
    level = {"gain_db": np.full(links, -90), "phase_deg": np.zeros(links)}
    return Site.from_paths(link=np.arange(links), **level, **columns)


@pytest.mark.parametrize(("measure", "main"), [("end_to_end", "p_link"), ("ceiling", "p_ceiling")])
def test_the_required_link_leads_the_table_the_pictures_and_the_worst_links(measure, main):
    asked = {"link.required_snr_db": 8, "protocol.p_req": 0.7}
    result = simulate(scenario(canyon() | asked, measure=measure), Sampling(trials=1500))
    text, pictures = result_table(result), draw_result(result)
    assert text.startswith(main) and re.search(f"kappa_db +{main} +trials", text)
    met = int((result[f"link_{main}"] >= 0.7).sum())
    assert 0 < met < 60 and f"{met} of 60 links" in text and result.links_met == met / 60
    assert "required SNR" in pictures["result"].axes[0].get_yticklabels()[0].get_text().replace(
        "\n", " "
    )
    (line,) = (x for x in pictures["links"].axes[1].lines if x.get_gid() == "p_req")
    assert line.get_ydata()[0] == 0.7 and f"{met} meet the requirement" in words(pictures["links"])
    assert not faults(pictures["links"]) + faults(pictures["result"])


def test_each_point_is_judged_by_its_own_requirement(bsm):
    words = "channel=street_canyon", "protocol.p_req=0.5,0.8", "sampling.trials=600"
    assert "links_met" in bsm("run", "-m", *words, "output.dir=r", *UNDRAWN).out
    result = load("r")
    np.testing.assert_array_equal(
        result.links_met, (result.link_p_e2e >= result.p_req).mean("link")
    )
    assert result.links_met[0] > result.links_met[1]
    assert requirement(result.drop_vars("required_probability")).values.tolist() == [0.5, 0.8]


def test_coverage_counts_by_the_estimate_and_by_both_bounds():
    ends = [[0.95, 0.92, 0.98], [0.91, 0.8, 0.99], [0.85, 0.8, 0.9], [0.1, 0, 0.2], [np.nan, 0, 1]]
    by_link = Estimate(*np.transpose(ends))
    assert Coverage.of(by_link, 0.9) == (5, 4, 2, 1, 4, 0)
    assert Coverage.of(by_link, 0.9).share == (2 / 4, 1 / 5, 4 / 5)
    assert "5 links: 1 with no trial." in Coverage.of(by_link, 0.9).few_trials_warning()


def test_links_with_few_trials_are_counted_and_bad_luck_does_not_make_them_the_worst():
    angles = np.random.default_rng(0).uniform(-60, 60, (2, 2000))
    site = one_path_each(aod_deg=angles[0], aoa_deg=angles[1])
    with pytest.warns(UserWarning, match="sampling.trials=400000") as said:
        result = on(site, 2000, **{"link.snr_db": -24})
    untried = int((result.link_trials == 0).sum())
    assert result.link_trials.sum() == 2000 and untried == pytest.approx(2000 / np.e, abs=60)
    assert f"{untried} with no trial" in str(said[0].message)
    np.testing.assert_array_equal(result.link_trials == 0, result.link_p_e2e.isnull())
    assert (result.link_p_e2e * result.link_trials).sum() == pytest.approx(2000 * result.p_e2e)
    text = result_table(result)
    assert f"of {2000 - untried:,} links with a trial" in text
    assert all(int(line.split()[-1]) >= 3 for line in text.splitlines()[-5:])
    assert f"{untried} no trial" in words(draw_result(result)["links"])


def test_the_advised_trials_end_the_warning():
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "The site's links differ in power")
        simulate(scenario(canyon()), Sampling(trials=12000))


def places_on_the_map(result):
    return draw_result(result)["links"].axes[0].collections[0].get_offsets()


def test_a_link_to_the_right_of_broadside_is_drawn_to_the_right():
    """Seen from above with broadside along +x, the right is toward -y."""
    result = on(one_path_each(aod_deg=[30], aoa_deg=[0], delay_ns=[20 / 0.299792458]))
    np.testing.assert_allclose(places_on_the_map(result), [[20 * 0.75**0.5, -10]])


def test_a_site_with_elevation_has_its_true_angles_and_ground_positions():
    angles = {"aod_az_deg": [-45], "aod_el_deg": [-60], "aoa_az_deg": [120], "aoa_el_deg": [25]}
    result = on(one_path_each(**angles, delay_ns=[20 / 0.299792458]))
    for name, given in angles.items():
        np.testing.assert_allclose(result[f"link_{name}"], given)
    np.testing.assert_allclose(places_on_the_map(result), [[50**0.5, 50**0.5]])
    assert "aod_el_deg" in result_table(result)
