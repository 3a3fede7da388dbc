"""From a capture file and a rig to a play."""

from pathlib import Path
from types import ModuleType

import pytest

from busbench.captures import read_capture
from busbench.errors import InputError, NotTestedError
from busbench.files import sha256
from busbench.judging import decode_capture, stated
from busbench.model.record import Record
from busbench.suite import companion
from busbench.traces import Source
from busbench.units import MS
from busbench_conformance.cli._captures import settings_for
from busbench_conformance.playing import REQUIREMENT, TEXT, Performance, Player, Script
from busbench_conformance.runner import run_errands
from pytest_busbench.errands import Errand
from pytest_busbench.recorder import Recorder
from pytest_busbench.rigfile import RigSpec
from pytest_busbench.run import Run
from pytest_busbench.undo import call

MOST_TURNS = 200_000
_STEP_NS = 50 * MS


def _hooks(spec: RigSpec) -> ModuleType:
    hooks = companion(spec.suite, "play")
    if reason := getattr(hooks, "IMPOSSIBLE", "" if hooks else f"{spec.suite.name} has no player."):
        raise InputError(
            f"{reason}\nJudge the capture with `busbench replay`, and the DUT with `busbench run`."
        )
    assert hooks is not None
    return hooks


def scripts_of(path: Path, spec: RigSpec) -> list[Script]:
    """What is to be sent, segment by segment. Nothing is opened but the file."""
    hooks = _hooks(spec)
    bench = Source.MASTER if spec.settings.dut == "device" else Source.DEVICE
    capture = read_capture(path, spec.settings)
    settings = settings_for(spec.suite, capture, [(spec.name, stated(spec.settings))])
    decoded = [each for _, each in decode_capture(spec.suite, capture, settings)]
    scripts: list[Script] = [hooks.script(each, settings, bench) for each in decoded]
    scripts = [script for script in scripts if any(cue.message is not None for cue in script.cues)]
    if not scripts:
        found = decoded[0].summary if decoded else "nothing"
        raise InputError(f"{path} holds nothing that a {bench.name.lower()} sent. Found: {found}")
    if (turns := sum(len(script.cues) for script in scripts)) > MOST_TURNS:
        raise InputError(f"{path} holds {turns} messages to send, and {MOST_TURNS} is the most. Cut it.")
    for script in scripts:
        if len(script.cues) > 1 and script.cues[0].time_ns == script.cues[-1].time_ns:
            script.notes.append(f"The capture has no times, so a message went every {_STEP_NS // MS} ms.")
            for turn, cue in enumerate(script.cues):
                cue.time_ns, cue.answered_ns = turn * _STEP_NS, None
    scripts[0].notes += capture.notes
    return scripts


def perform(run: Run, path: Path, scripts: list[Script], *, exact: bool) -> tuple[Record, Performance]:
    """Play, compare, and put the new traffic through the passive checks."""
    performance, hooks = Performance(), _hooks(run.spec)

    def play(request: pytest.FixtureRequest, record: Recorder) -> None:
        record.judge.note(f"Played: {path.name}, SHA-256 {sha256(path)}.")
        try:
            for script in scripts:
                for text in script.notes:
                    record.judge.note(text)
                player: Player = call(hooks.player, request.getfixturevalue, script=script)
                try:
                    performance.play(script, player, run.rig.timer)
                finally:
                    player.finish()
            performance.judge(record, exact=exact)
        except NotTestedError as error:
            # What else passed meanwhile must not make the play look done.
            record.judge.ledger.errors.append(f"The capture was not played through: {error}")
            raise

    errand = Errand("play", play, [pytest.mark.requirement(REQUIREMENT, text=TEXT)])
    return run_errands(run, errand), performance
