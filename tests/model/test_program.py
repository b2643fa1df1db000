import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abcpass.errors import SimulationError
from abcpass.model.program import Program, fill_in, read_statistics

VALUES = st.dictionaries(
    st.from_regex(r"[a-z][a-z0-9_.]{0,6}_", fullmatch=True), st.floats(allow_nan=False), min_size=1
)


def run(script, *words, timeout=20, output=None):
    program = Program(("sh", "-c", script, "sh", *words), ("x",), timeout, output)
    return program({"a": 0.25}, np.random.default_rng(1))


@given(VALUES, st.sampled_from([" ", "\t", " = ", ": ", ","]), st.sampled_from(["\n", "\r\n"]))
def test_both_layouts_are_read_by_name(values, separator, end):
    names = sorted(values)
    pairs = end.join(f"{name}{separator}{value!r}" for name, value in values.items())
    table = separator.join(values) + end + separator.join(map(repr, values.values()))
    for text in (pairs, table):
        found = read_statistics(f"Starting up{end}{text}{end}other 3", names)
        assert found == [values[name] for name in names]


@given(st.text("xy1.e- =\n"))
def test_any_output_gives_numbers_or_a_simulation_error(text):
    with suppress(SimulationError):
        assert len(read_statistics(text, ["x", "y"])) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [("y 1", "no statistic 'x'"), ("x 1\nx 2", "twice"), ("x\nhigh", "no number")],
)
def test_faulty_output(text, message):
    with pytest.raises(SimulationError, match=message):
        read_statistics(text, ["x"])


def test_placeholders():
    command = ["{v}", "--v={v}", "{a}{n}", "{print}", "{ a }"]
    words = fill_in(command, {"v": np.array([1.5, 2]), "a": 0.1 + 0.2, "n": 3})
    assert words == ["1.5", "2.0", "--v=1.5,2.0", "0.300000000000000043", "{print}", "{ a }"]


def test_arguments_arrive_whole_and_the_seed_follows_the_generator():
    assert run('echo "x $1"', "{a}") == [0.25]
    assert run('echo "x $#"', "two words; $HOME *") == [1]
    assert run('echo "x $1"', "{seed}") == [np.random.default_rng(1).integers(1, 2**31)]


def test_each_run_has_an_empty_folder_that_is_removed(tmp_path):
    script = 'n=$(ls | wc -l); echo "x $n" > out; pwd >> "$1"'
    for _ in range(2):
        assert run(script, str(tmp_path / "log"), output="out") == [0]
    folders = set((tmp_path / "log").read_text().splitlines())
    assert len(folders) == 2
    assert not any(Path(folder).exists() for folder in folders)


def test_a_failure_shows_the_status_the_message_and_the_command():
    with pytest.raises(SimulationError, match=r"status 3: no good; the command was .*'0\.25'"):
        run("echo no good >&2; exit 3", "{a}")
    with pytest.raises(SimulationError, match="wrote no file out"):
        run("true", output="out")


def test_a_time_out_ends_the_program_and_its_children(tmp_path):
    with pytest.raises(SimulationError, match=r"more than 0\.1 s"):
        run('(sleep 0.6; touch "$1") & wait', str(tmp_path / "late"), timeout=0.1)
    time.sleep(0.8)
    assert not (tmp_path / "late").exists()
