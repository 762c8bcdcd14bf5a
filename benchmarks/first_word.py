"""From a REC's first request to its first word on the other side, and where that time goes."""

import argparse
import asyncio
import audioop
import random
import statistics
import tempfile
import time
from array import array
from pathlib import Path

import structlog

from iwf.config import load_config
from iwf.lab.live import live_lab
from iwf.lab.process import running_iwf, write_loopback_config
from tests.media.quality import human_speech

_LOUD = 500  # the level of a frame that holds a word
_LINE_NOISE = 33  # -60 dBov
_REC = "0435012345299"


def _frames(pcm):
    return [pcm[at : at + 320] for at in range(0, len(pcm), 320)]


def utterance(hesitation):
    """Line noise for so many seconds, and then speech whose first frame is loud."""
    noise = array("h", (round(random.gauss(0, _LINE_NOISE)) for _ in range(int(8000 * hesitation))))
    frames = _frames(human_speech(1.2))
    first = next(n for n, frame in enumerate(frames) if audioop.rms(frame, 2) > _LOUD)
    return noise.tobytes() + b"".join(frames[first:])


class Marks(dict):
    """When each thing first happened."""

    def mark(self, name):
        self.setdefault(name, time.monotonic())

    def listen(self, terminal):
        terminal.on_audio = lambda pcm: audioop.rms(pcm, 2) > _LOUD and self.mark("word out")

    def speak(self, terminal, hesitation):
        self["word in"] = time.monotonic() + hesitation
        terminal.say(utterance(hesitation))


async def _until(condition):
    async with asyncio.timeout(10):
        while not (found := condition()):
            await asyncio.sleep(0.0005)
    return found


async def from_gsmr(lab, marks, hesitation):
    known = set(lab.frmcs.groups)
    vgcs = lab.gsmr.raise_group(_REC)
    marks.speak((await _until(lambda: vgcs.dispatchers))[0].terminal, hesitation)
    legs = await _until(lambda: [leg for g in set(lab.frmcs.groups) - known for leg in g.legs])
    marks.listen(legs[0].terminal)


async def from_frmcs(lab, marks, hesitation):
    group = lab.frmcs.raise_rec("West-Junction")
    member = (await _until(lambda: group.members))[0]
    group.floor.take(lab.frmcs.cast.frmcs_users[0])
    marks.speak(member.terminal, hesitation)
    vgcs = await _until(lambda: lab.gsmr.running(_REC))
    marks.listen((await _until(lambda: vgcs.dispatchers))[0].terminal)


async def one(lab, raise_rec, hesitation):
    marks = Marks()
    origin, far = (lab.gsmr, lab.frmcs)[:: 1 if raise_rec is from_gsmr else -1]

    def at_origin(data, *_):
        if data.startswith((b"INVITE", b"MESSAGE")):
            marks.mark("request")
        elif data.startswith(b"SIP/2.0 200") and b" INVITE\r" in data:
            marks.mark("answered")

    origin.station.transport.taps[:] = [at_origin]
    far.station.transport.taps[:] = [
        lambda data, *_: data[:6] == b"INVITE" and marks.mark("called")
    ]
    await raise_rec(lab, marks, hesitation)
    await _until(lambda: "word out" in marks)
    await asyncio.sleep(1.6)  # until all has been said
    lab.hang_up()
    await asyncio.sleep(2)  # so that the next one is not taken for this one's echo
    since = [
        marks[name] - marks["request"] for name in ("answered", "called", "word in", "word out")
    ]
    return [*since, marks["word out"] - marks["word in"]]


async def main(rounds):
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # the simulator's log
    with tempfile.TemporaryDirectory(prefix="iwf-bench-") as folder:
        path = write_loopback_config(Path(folder))
        with running_iwf(path, Path(folder, "iwf.log")):
            async with live_lab(load_config(path)) as lab:
                await one(lab, from_gsmr, 0)  # the first call loads what the others find loaded
                print(f"Milliseconds from the first request, medians of {rounds} calls.\n")
                titles = "Answered", "Other side called", "First word in", "First word out", "Held"
                print(f"| REC | The talker waits | {' | '.join(titles)} |\n{'|---' * 7}|")
                for side, raise_rec in (("GSM-R", from_gsmr), ("FRMCS", from_frmcs)):
                    for hesitation in (0, 0.5):
                        runs = [await one(lab, raise_rec, hesitation) for _ in range(rounds)]
                        cells = (
                            f"{1000 * statistics.median(c):.0f}" for c in zip(*runs, strict=True)
                        )
                        print(f"| From {side} | {1000 * hesitation:.0f} | {' | '.join(cells)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks first-word", description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    asyncio.run(main(parser.parse_args().rounds))
