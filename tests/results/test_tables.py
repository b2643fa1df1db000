import csv
import gzip
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abcpass.results.tables import write_table

FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(1)", " =1+1", "a\r=1+1", "a\t=1+1", "a,=1+1", "a;=1+1"]


def table_of(names):
    return pd.DataFrame({"s": -0.5, "flags": ""}, pd.Index(names, name="locus"))


def test_ordinary_names_and_figures_are_unchanged(tmp_path):
    names = ["<script>", "$x$", "2L:100", "PB1-33", "β 1", "beta[0,1]"]
    table = table_of(names).assign(s=[-0.5, 1e-7, np.nan, 3, 0, 1234.5678], flags="a,b")
    write_table(table, tmp_path / "t.tsv")
    figures = ["-0.5", "1e-07", "", "3", "0", "1234.57"]
    rows = [f"{name}\t{figure}\ta,b" for name, figure in zip(names, figures, strict=True)]
    assert (tmp_path / "t.tsv").read_text("utf-8").splitlines() == ["locus\ts\tflags", *rows]


@given(st.text('=+-@,; \t\r\n"a\uff1d\u2028', min_size=1, max_size=6) | st.text(min_size=1))
def test_no_name_or_heading_starts_a_formula_or_leaves_its_cell(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "names.tsv"
    write_table(table_of([name]).assign(s=1).rename(columns={"s": f"{name}_mean"}), path)
    lines = path.read_text("utf-8").splitlines()
    rows = list(csv.reader(lines, delimiter="\t"))
    assert len(lines) == 2 and [len(row) for row in rows] == [3, 3]
    for piece in (piece for line in lines for piece in re.split("[\t,;]", line)):
        assert not piece.lstrip(' "').startswith(tuple("=+-@\uff1d"))


def cells_in_gnumeric(path):
    """The first column's contents below the heading, and whether each is held as text."""
    book = path.with_suffix(".gnumeric")
    subprocess.run(["ssconvert", path, book], check=True, capture_output=True, timeout=60)
    cells = ElementTree.fromstring(gzip.decompress(book.read_bytes())).iterfind(".//{*}Cell")
    return [(c.text, c.get("ValueType") == "60") for c in cells if c.get("Col") == "0"][1:]


@pytest.mark.skipif(not shutil.which("ssconvert"), reason="Gnumeric's ssconvert is not on PATH")
def test_a_spreadsheet_holds_hostile_names_as_text(tmp_path):
    names = ["<script>", "$x$", *FORMULAS]
    write_table(table_of(names), tmp_path / "safe.tsv")
    cells = cells_in_gnumeric(tmp_path / "safe.tsv")
    assert [is_text for _, is_text in cells] == [True] * len(names)
    assert [text.lstrip("'") for text, _ in cells[:3]] == names[:3]

    table_of(["a", "=1+1"]).to_csv(tmp_path / "raw.tsv", sep="\t")
    assert cells_in_gnumeric(tmp_path / "raw.tsv") == [("a", True), ("=1+1", False)]
