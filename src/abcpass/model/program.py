"""An external program as a simulator."""

from __future__ import annotations

import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from abcpass.errors import InputError, SimulationError

PLACEHOLDER = re.compile(r"\{(\w+)\}")

_MOST_BYTES, _ERROR_BYTES = 2**24, 400
_SEPARATORS = re.compile(r"[\s=:,]+")
# What C's int, R's set.seed and most simulators take. Some read 0 as "use the clock".
_SEEDS = (1, 2**31)


@dataclass(frozen=True)
class Program:
    """Runs `command` without a shell, in a new folder that is removed afterwards.

    In the arguments, `{name}` stands for a parameter and `{seed}` for a seed. The statistics
    `names` are read from standard output, or from the file `output` in that folder.
    """

    command: tuple[str, ...]
    names: tuple[str, ...]
    timeout: float
    output: str | None = None

    def __call__(self, params: Mapping[str, Any], rng: np.random.Generator) -> list[float]:
        words = fill_in(self.command, {**params, "seed": int(rng.integers(*_SEEDS))})
        with tempfile.TemporaryDirectory(prefix="abcpass-", ignore_cleanup_errors=True) as scratch:
            try:
                return read_statistics(self._run(words, Path(scratch)), self.names)
            except SimulationError as error:
                raise SimulationError(f"{error}; the command was {words}") from None

    def _run(self, words: list[str], scratch: Path) -> str:
        # Files and not pipes, which a process that the program left behind could hold open.
        with tempfile.TemporaryFile() as printed, tempfile.TemporaryFile() as errors:
            try:
                process = subprocess.Popen(
                    words,
                    cwd=scratch,
                    stdin=subprocess.DEVNULL,
                    stdout=printed,
                    stderr=errors,
                    start_new_session=True,
                )
            except OSError as error:
                raise InputError(f"{words[0]} cannot be run: {error.strerror}") from None
            try:
                status = process.wait(self.timeout)
            except subprocess.TimeoutExpired:
                raise SimulationError(f"it took more than {self.timeout:g} s") from None
            finally:
                _end(process)
            if status:
                errors.seek(max(errors.seek(0, os.SEEK_END) - _ERROR_BYTES, 0))
                said = errors.read().decode(errors="replace").strip()
                ending = f"status {status}" if status > 0 else f"signal {-status}"
                raise SimulationError(f"it ended with {ending}" + (f": {said}" if said else ""))
            if self.output is None:
                printed.seek(max(printed.seek(0, os.SEEK_END) - _MOST_BYTES, 0))
                return printed.read().decode(errors="replace")
        try:
            with (scratch / self.output).open("rb") as file:
                return file.read(_MOST_BYTES).decode(errors="replace")
        except OSError:
            raise SimulationError(f"it wrote no file {self.output}") from None


def _end(process: subprocess.Popen) -> None:
    """If it is still running, end the program and whatever it started."""
    if process.poll() is None:
        with suppress(ProcessLookupError):
            if hasattr(os, "killpg"):
                os.killpg(process.pid, signal.SIGKILL)
            else:
                process.kill()
        process.wait()


def fill_in(command: Sequence[str], values: Mapping[str, Any]) -> list[str]:
    """A vector that is a whole argument gives one for each element; within one, commas join them.

    Braces round anything else stay as they are.
    """
    texts = {name: list(map(str, np.ravel(value).tolist())) for name, value in values.items()}
    words = []
    for word in command:
        whole = PLACEHOLDER.fullmatch(word)
        if whole and whole[1] in texts:
            words += texts[whole[1]]
        else:
            words.append(PLACEHOLDER.sub(lambda m: ",".join(texts.get(m[1], [m[0]])), word))
    return words


def read_statistics(text: str, names: Sequence[str]) -> list[float]:
    """From lines "name value", or from a line of names above a line of values."""
    lines = [
        [word.strip('"') for word in _SEPARATORS.split(line) if word] for line in text.split("\n")
    ]
    lines, wanted = [words for words in lines if words], set(names)
    pairs: list[tuple[str, str]] = []
    for words, below in zip(lines, [*lines[1:], []], strict=False):
        if len(words) == 2 and words[0] in wanted and _number(words[1]) is not None:
            pairs.append((words[0], words[1]))
        elif wanted <= set(words) and len(below) == len(words):
            pairs += [pair for pair in zip(words, below, strict=True) if pair[0] in wanted]
    found: dict[str, float] = {}
    for name, word in pairs:
        value = _number(word)
        if value is None or name in found:
            fault = "twice" if name in found else f"as {word!r}, which is no number"
            raise SimulationError(f"it gave the statistic {name!r} {fault}")
        found[name] = value
    if lacking := [name for name in names if name not in found]:
        raise SimulationError(
            f"it gave no statistic {lacking[0]!r}; its output ended {text.strip()[-200:]!r}"
        )
    return [found[name] for name in names]


def _number(word: str) -> float | None:
    try:
        return float("nan" if word == "NA" else word)
    except ValueError:
        return None
