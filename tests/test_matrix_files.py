"""A competition matrix as spreadsheets and R save it."""

from pathlib import Path

import pytest

from lvfem.case.files.matrix import read_matrix
from lvfem.case.mistakes import Mistakes
from lvfem.errors import InputError

NAMES = ["Sciurus vulgaris", "écureuil"]
EXPECTED = {
    "Sciurus vulgaris": {"Sciurus vulgaris": 1, "écureuil": 0.25},
    "écureuil": {"Sciurus vulgaris": -1.5, "écureuil": 2},
}
CLEAN = ",Sciurus vulgaris,écureuil\nSciurus vulgaris,1,0.25\nécureuil,-1.5,2\n"
SAVED = {
    "clean": CLEAN.encode(),
    "Excel, CSV UTF-8": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel in France": CLEAN.replace(",", ";")
    .replace(".", ",")
    .replace("\n", "\r\n")
    .encode("cp1252"),
    "Excel, Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "Excel, sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "title and empty cells": (
        "Competition,,,,\n,,,,\n" + "".join(f",{line},\n" for line in CLEAN.splitlines()) + ",,,,\n"
    ).encode(),
    "macOS accents": CLEAN.replace("é", "e\u0301").replace("\n", "\r").encode(),
    "other order": (
        "name, écureuil, Sciurus vulgaris\nSciurus vulgaris , 2.5E-01, 1\nécureuil, 2, −1.5"
    ),
    "write.csv, mangled names": (
        '"","Sciurus.vulgaris","écureuil"\n"Sciurus vulgaris",1,0.25\n"écureuil",-1.5,2\n'
    ),
    "numbered rows": "".join(
        f'"{k or ""}",{line}\n' for k, line in enumerate(("name" + CLEAN).splitlines())
    ),
    "write.table": '"Sciurus vulgaris" "écureuil"\n"Sciurus vulgaris" 1 0.25\n"écureuil" -1.5 2\n',
}


pytestmark = pytest.mark.usefixtures("here")


def read(content, names=NAMES):
    Path("m.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    mistakes = Mistakes("case.toml")
    with mistakes.collecting():
        matrix = read_matrix(Path("m.csv"), names, mistakes)
    mistakes.raise_if_any()
    return matrix, mistakes.notes


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_matrix(way):
    assert read(SAVED[way])[0] == EXPECTED


def test_one_species_and_numbers_as_names():
    assert read(b",a\na,3\n", ["a"])[0] == {"a": {"a": 3}}
    assert read(b",1,2\n1,1,2\n2,3,4\n", ["1", "2"])[0] == {
        "1": {"1": 1, "2": 2},
        "2": {"1": 3, "2": 4},
    }


def test_species_that_the_case_lacks_are_left_out_with_a_note():
    matrix, notes = read(CLEAN.encode(), ["écureuil"])
    assert matrix == {"écureuil": {"écureuil": 2}}
    assert "Sciurus vulgaris" in notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.25", "NA"), 'line 2, under "écureuil": "NA" is not a plain number'),
        (CLEAN.replace("0.25", ""), "the cell is empty"),
        (CLEAN.replace("0.25", "0,25"), "decimal comma"),
        (CLEAN.replace("0.25", '"1,250"'), "could be 1.25 or 1250"),
        (
            CLEAN.replace(",", ";").replace("-1.5", "-1,5").replace("0.25", "1.250"),
            "could be 1.25 or 1250",
        ),
        (CLEAN.replace("\nécureuil", "\necureuil"), 'Is "ecureuil" meant?'),
        (CLEAN + "écureuil,1,1\n", "two rows"),
        ("1,0.25\n-1.5,2\n", "found no matrix"),
        ("", "found no matrix"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, message):
    with pytest.raises(InputError) as refusal:
        read(text.encode())
    assert message in str(refusal.value)
    assert "m.csv" in str(refusal.value)
