"""Places in spreadsheets as Excel, R and databases save them. No row may be lost in silence."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lvfem.case.files.numbers import read_number, read_plain_numbers
from lvfem.case.files.places import read_places
from lvfem.errors import InputError

pytestmark = pytest.mark.usefixtures("here")
THREE = [[-3, 51], [-1.5, 52], [0, 53.25]]


def read(text):
    Path("s.csv").write_text(text)
    notes = []
    return read_places(Path("s.csv"), ["density"], notes), notes


@pytest.mark.parametrize(
    "text",
    [
        "lon,lat\n-3,51\n-1.5,52\n0,53.25",
        "Longitude (°);Latitude [deg]\n-3;51\n−1,5;52\n0;53,250\n",
        "lon   lat\n  -3  51\n-1.5  52\n   0  53.25  \n",
        '"","lon","lat"\n"1",-3,51\n"2",-1.5,52\n"7",0,53.25\n',
        '"lon" "lat"\n"1" -3 51\n"2" -1.5 52\n"7" 0 53.25\n',
        '"lon";"lat"\n"oak";-3;51\n"ash";-1,5;52\n"elm";0;53,25\n',
        "# lon lat\n-3 51\n-1.5 52\n0 53.25\n",
        "#,lon,lat\n1,-3,51\n2,-1.5,52\n3,0,53.25\n",
        '# lat,lon\nlon,lat\n# the west,"so far\n-3,51\n# the east,,\n-1.5,52\n0,53.25\n# end',
        '"Releases\nlon,lat,note\n-3,51,12"\n-1.5,52,\n0,53.25,\n',
        'name,lon,lat\n"Old\nWood",-3,51\n"a ""b"", c",-1.5,52\n"Mill" Lane,0,53.25\n',
        'lon,lat,note\n-3,51,"wet,\n\nand, at times, dry"\n-1.5,52,\n0,53.25,"a\nb"',
        'id,"site\nname",lon,lat\n1,a,-3,51\n2,b,-1.5,52\n3,c,0,53.25\n',
        "lon,lat\n-3,51,\n\n,,\nlon,lat\n-1.5,52,\n0,53.25,\n",
        pytest.param(
            f'wkt,lon,lat\n"{"1 2," * 50_000}",-3,51\n,-1.5,52\n,0,53.25\n', id="a long cell"
        ),
    ],
)
def test_ordinary_files_are_read_without_a_note(text):
    places, notes = read(text)
    assert places.given.T.tolist() == THREE
    assert notes == []


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (
            'place\tlon\tlat\n"Old Wood\t-3\t51\nMill\t-1.5\t52\npond, 12" deep\t0\t53.25\n',
            "line 2: a quote that has no partner",
        ),
        ('place,lon,lat\n"Old,-3,51\nMill,-1.5,52\npond 12",0,53.25\n', "line 2: a quote"),
        ('lon,lat,place\n-3,51,"Old\n-1.5,52,Mill\n0,53.25,pond\n', "line 2: a quote"),
        ('a,b,lon,lat\n"x, y","Old,-3,51\n,,-1.5,52\n,,0,53.25\n', "line 2: a quote"),
        ('a,b,lon,lat,c\n"Old,12" deep,-3,51,9\n,,-1.5,52,9\n,,0,53.25,9\n', "line 2: a quote"),
        ("id,lon,lat\n#2 pond,-3,51\nb,-1.5,52\n#3,0,53.25\n", "lines 2, 4: a row that starts"),
        ("lon,lat\n-3,51\n# -2,55\n-1.5,52\n0,53.25\n", "line 3: a row that starts with # was sk"),
        ("lon,lat\n1,-3,51\n2,-1.5,52\n3,0,53.25\n", "R's row number"),
        (
            "lon,lat,id\n-3,51\nNA,NA,a\n-1.5,52\n#N/A,#N/A,b\n,54,c\n0,53.25\n",
            "skipped 3 of 6 records for having no place (lines 3, 5, 6)",
        ),
    ],
)
def test_what_is_doubtful_loses_no_place_and_is_noted(text, note):
    places, notes = read(text)
    assert places.given.T.tolist() == THREE
    assert len(notes) == 1 and note in notes[0]


def test_excels_error_in_the_first_column_is_no_comment():
    places, notes = read("id,lon,lat\n#N/A,-3,51\n")
    assert places.given.T.tolist() == [[-3, 51]] and notes == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id,lon,lat\n"a\nb",1,2\n\nc,1,north\n', 'line 5, under lat: "north" is not a plain'),
        ("lon,lat\n-1,5,52\n-2,5,53\n", "line 2: it has more values than the header"),
        ("x;y\n1,500;2\n", 'line 2, under x: "1,500" could be 1.5 or 1500'),
        ("lon,lat,density\n1,2,NA\n", "line 2, under density"),
        ("lon,lat\n1e999,2\n", "not a plain number"),
        ("lon,lat\n1_0,2\n", "not a plain number"),
        ("lon,longitude,lat\n1,1,2\n", "two columns give lon"),
        ("east,north\n1,2\n", "found no header"),
        ("", "found no header"),
    ],
)
def test_what_is_wrong_is_refused_with_its_line(text, message):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert str(refusal.value).startswith("s.csv") and message in str(refusal.value)


LABELS = st.lists(st.text('ab#",;\t\n ', max_size=6), min_size=1, max_size=6)


@given(LABELS, st.sampled_from(",;\t"), st.integers(0, 2))
def test_whatever_the_csv_module_writes_is_read_back(tmp_path_factory, labels, separator, column):
    rows = [["x", "y"], *([index, index + 0.5] for index in range(len(labels)))]
    for row, label in zip(rows, ["name", *labels], strict=True):
        row.insert(column, label)
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    path = tmp_path_factory.mktemp("written") / "s.csv"
    path.write_text(text.getvalue())
    places = read_places(path, [], [])
    assert places.given.T.tolist() == [[index, index + 0.5] for index in range(len(labels))]


@given(st.lists(st.tuples(*[st.text('a#", ', max_size=4)] * 2), min_size=1, max_size=6))
def test_an_unquoted_download_keeps_every_row(tmp_path_factory, labels):
    rows = [f"{before}\t{index}\t7\t{after}" for index, (before, after) in enumerate(labels)]
    path = tmp_path_factory.mktemp("download") / "s.csv"
    path.write_text("\n".join(["name\tx\ty\tnote", *rows]))
    places = read_places(path, [], [])
    assert places.given.T.tolist() == [[index, 7] for index in range(len(labels))]
    assert list(places.numbers) == list(range(2, len(labels) + 2))


@given(st.lists(st.text("0011.,-e_ ", max_size=5), max_size=3), st.sampled_from([".", ",", None]))
def test_a_column_at_once_is_what_each_cell_gives(cells, decimal):
    values = read_plain_numbers(cells, decimal)
    if values is not None:
        assert values.tolist() == [read_number(cell, decimal) for cell in cells]


@pytest.mark.slow
def test_a_file_larger_than_any_case_file_is_read_whole():
    rows = "".join(f"{'name ' * 20},{index},0.5\n" for index in range(200_000))
    places, _ = read("name,x,y\n" + rows)
    assert Path("s.csv").stat().st_size > 20e6
    assert np.array_equal(places.given[0], np.arange(200_000))
    assert places.where(199_999) == "s.csv, line 200001"
