"""Reading records, and what a run is taken to say at each."""

import json

import numpy as np
import pytest
import shapely
from scipy import stats
from simulated_records import uniform_case, write_records

import lvfem
from lvfem.case.case import document_of
from lvfem.case.files.dates import years_of
from lvfem.case.plan import make_plan
from lvfem.model.observations.kinds import KINDS
from lvfem.studies.trials.bench import Trial
from lvfem.studies.trials.workshop import Workshop

MEANS = np.array([0.2, 0.5, 0.9])
VALUES = np.array([1.0, 3, 2])
SPREADS = np.array([0.5, 2, 7])
LOG_LIKELIHOODS = {
    "normal": stats.norm.logpdf(VALUES, MEANS, SPREADS),
    "lognormal": stats.lognorm.logpdf(VALUES, SPREADS, scale=MEANS),
    "poisson": stats.poisson.logpmf(VALUES, MEANS),
    "negative_binomial": stats.nbinom.logpmf(VALUES, SPREADS, SPREADS / (SPREADS + MEANS)),
    "binomial": stats.binom.logpmf(VALUES, 4, MEANS),
    "arrival": stats.norm.logpdf(VALUES, MEANS, SPREADS),
}


def seen_by(case, **values):
    """What a run gives for the records of the case's first set, in the order of their lines."""
    workshop = Workshop(make_plan(document_of(case)))
    outcome = workshop.run(workshop.first_grid, Trial(values))
    assert outcome.failure is None
    records = workshop.sets[0].records
    order = np.argsort(records.lines)
    return outcome.seen[0][..., order], records.some(order), workshop.notes


def still_case(file, initial, habitat=None, species=(), **keys):
    """A population that neither moves nor grows, times the parameter n0."""
    own = {"diffusion": 0, "reaction": "0 * u", "initial": f"n0 * ({initial})"} | dict(species)
    keys = {"kind": "normal", "time": 1, "value": "n"} | keys
    return lvfem.Case(
        habitat or lvfem.Box([(0, 10), (0, 10)], [10, 10]),
        [lvfem.Species("u", **own)],
        end=1,
        parameters={"n0": 1},
        observations=[lvfem.Observations("plots", file=file, **keys)],
        fit={"parameters": {"n0": [0.1, 10]}},
    )


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_has_its_distribution_and_its_slopes(name):
    kind = KINDS[name](VALUES, np.full(3, 4.0))
    eta = kind.link(MEANS)
    assert kind.log_likelihoods(eta, SPREADS) == pytest.approx(LOG_LIKELIHOODS[name])
    above, below = (kind.log_likelihoods(eta + h, SPREADS) for h in (1e-5, -1e-5))
    assert kind.by_eta(eta, SPREADS).score == pytest.approx((above - below) / 2e-5, rel=1e-4)


def test_a_place_not_yet_reached_counts_as_a_later_arrival():
    kind = KINDS["arrival"](VALUES, np.zeros(3))
    assert kind.log_likelihoods(MEANS, SPREADS) == pytest.approx(
        stats.norm.logsf(VALUES, MEANS, SPREADS)
    )


@pytest.mark.parametrize(
    "text", ["2020-07-02", "2020/7/2 00:00", "2 Jul 2020", "July 2, 2020", "02.07.2020"]
)
def test_a_date_is_a_year_with_a_fraction(text):
    assert years_of([text, "31.12.2019"], None)[text] == 2020.5


def test_dates_that_could_be_read_two_ways_need_their_format():
    with pytest.raises(lvfem.InputError, match="date_format"):
        years_of(["02/07/2020"], None)
    assert years_of(["07/02/2020"], "%m/%d/%Y") == {"07/02/2020": 2020.5}


def test_a_spreadsheet_from_a_french_excel_reads_as_a_clean_one(tmp_path):
    text = "Comptages d'été\r\n\r\nX;Year;N;note\r\n1,5;2;3;vu\r\n2,25;4;0;\r\n;;;\r\n"
    (tmp_path / "a.csv").write_bytes(b"\xef\xbb\xbf" + text.encode())
    _, records, _ = seen_by(uniform_case(tmp_path / "a.csv", "poisson", {"r": [0, 1]}))
    assert records.points.tolist() == [[1.5, 2.25]]
    assert (records.times.tolist(), records.values.tolist()) == ([2, 4], [3, 0])


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("11,1,2", "outside the habitat"),
        ("5,12,2", "outside the run"),
        ("5,1,2.5", "whole number"),
        ("5,1,-1", "whole number"),
        ("5,1,NA", "value is missing"),
        (",1,2", "place is missing"),
    ],
)
def test_a_bad_record_is_named_by_its_line_and_skipped_only_if_asked(tmp_path, row, fault):
    file = tmp_path / "a.csv"
    file.write_text(f"x,year,n\n1,1,2\n{row}\n3,4,5\n")
    with pytest.raises(lvfem.InputError, match=f"observations.counts.*a.csv, line 3: .*{fault}"):
        lvfem.fit(uniform_case(file, "poisson", {"r": [0, 1]}))
    with pytest.warns(lvfem.LvfemWarning, match=f"skipped 1 record of 3, at line 3: .*{fault}"):
        found = lvfem.fit(uniform_case(file, "poisson", {"r": [0, 1]}, skip=True))
    assert found.residuals["counts"].records == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds": {"rr": [0, 1]}}, 'fit.parameters.rr: .*Did you mean "r"'),
        ({"bounds": {"r": [1, 0]}}, r"expected \[lowest, highest\]"),
        ({"bounds": {"r": [1, 2]}}, "first guess .* is outside these bounds"),
        ({"bounds": {"k": [0, 2]}, "guess": {"k": 1}}, "neither the model nor the records"),
        ({"value": "nn"}, 'no column "nn"'),
        ({"mean": "2 * efort * u"}, 'Did you mean "effort"'),
        ({"mean": "effort"}, "reads no density"),
        ({"trials": "effort"}, "no meaning for poisson"),
        ({"fit": {"until": 0.5}}, "no record up to 0.5"),
    ],
)
def test_a_mistake_in_a_fit_is_refused_by_its_key(tmp_path, changes, message):
    file = write_records(tmp_path / "a.csv", x=[1, 2], year=1, effort=1, n=2)
    with pytest.raises(lvfem.InputError, match=message):
        lvfem.fit(uniform_case(file, "poisson", **{"bounds": {"r": [0, 1]}} | changes))


def test_excel_s_day_numbers_are_not_taken_for_dates_of_arrival(tmp_path):
    file = write_records(tmp_path / "a.csv", x=5, year=[3, 43000])
    with pytest.raises(lvfem.InputError, match="line 3: the time is outside the run"):
        lvfem.fit(uniform_case(file, "arrival", {"r": [0, 1]}, value=None))


def test_records_at_any_times_are_read_between_the_steps_and_around_an_event(tmp_path):
    years = np.append(np.random.default_rng(0).uniform(0, 10, 2000), [0, 4, 10])
    file = write_records(tmp_path / "a.csv", x=5, year=years, n=1)
    case = uniform_case(file, "poisson", {"r": [0, 1]})
    cull = lvfem.Event("cull", times=[4], multiply={"u": 0.25})
    seen, *_ = seen_by(lvfem.Case(**vars(case) | {"events": [cull]}), r=0.7)
    assert seen[0] == pytest.approx(np.exp(0.7 * years) * np.where(years >= 4, 0.25, 1), rel=1e-4)


def test_a_disc_has_the_mean_and_the_area_of_its_part_in_the_habitat(tmp_path):
    radii = np.array([0, 0.1, 3, 2])
    file = write_records(tmp_path / "a.csv", x=[5, 5, 5, 0], y=5, reach=radii, n=1)
    seen, records, _ = seen_by(still_case(file, "x**2", radius="reach"))
    assert seen[0] == pytest.approx(np.array([25, 25, 25, 0]) + radii**2 / 4, rel=2e-3)
    assert records.columns["area"] == pytest.approx(np.pi * radii**2 * [1, 1, 1, 0.5], rel=0.01)


@pytest.mark.parametrize("by_name", [False, True])
def test_a_polygon_has_its_mean(tmp_path, by_name):
    triangle = shapely.Polygon([(0, 0), (6, 0), (0, 9)])
    keys = {"polygon": "where"}
    cell = f'"{triangle.wkt}"'
    if by_name:
        feature = {"type": "Feature", "geometry": triangle.__geo_interface__}
        (tmp_path / "a.geojson").write_text(json.dumps(feature | {"properties": {"id": "west"}}))
        keys |= {"polygons": tmp_path / "a.geojson", "polygon_key": "id"}
        cell = "west"
    file = write_records(tmp_path / "a.csv", where=[cell], n=1)
    seen, records, _ = seen_by(still_case(file, "x + y", **keys))
    assert seen[0] == pytest.approx([2 + 3], rel=5e-3)
    assert records.columns["area"] == pytest.approx([27])


def test_a_record_sees_a_preference_that_is_finer_than_the_cells(tmp_path):
    file = write_records(tmp_path / "a.csv", x=[4.22, 4.6], n=1)
    species = {"diffusion": 1000, "preference": "where(4.2 < x < 4.3, 5, 1)"}
    seen, *_ = seen_by(still_case(file, "1", lvfem.Box([(0, 10)], [5]), species))
    assert seen[0] == pytest.approx(np.array([5, 1]) * 10 / 10.4, rel=1e-3)


def test_arrival_is_the_first_crossing_though_the_density_falls_again(tmp_path):
    file = write_records(tmp_path / "a.csv", x=5, year=9, level=[0.5, 2, 5, 1000])
    species = {"growth": "r * cos(t / 2)"}
    keys = {"value": None, "threshold": "level", "species": species}
    seen, *_ = seen_by(uniform_case(file, "arrival", {"r": [0, 2]}, **keys), r=1)
    # The density is exp(2 sin(t / 2)), and a run waits half as long again as the last record.
    assert seen == pytest.approx([0, *(2 * np.arcsin(np.log([2, 5]) / 2)), 13.5], abs=0.005)


def test_a_record_on_a_true_coast_is_read_on_the_cells_coast(tmp_path):
    disc = shapely.Point(0, 0).buffer(10, 64)
    (tmp_path / "disc.geojson").write_text(shapely.to_geojson(disc))
    angles = np.linspace(0, 6, 40)
    x = 9.99 * np.cos(angles)
    file = write_records(tmp_path / "a.csv", x=x, y=9.99 * np.sin(angles), n=1)
    habitat = lvfem.HabitatFile(tmp_path / "disc.geojson", cell_size=3, crs="none")
    seen, _, notes = seen_by(still_case(file, "20 + x", habitat))
    assert "just outside it were read on it" in notes[0]
    assert seen[0] == pytest.approx(20 + x, abs=0.4)
