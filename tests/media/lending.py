"""Runs the streams of a `Rig` as a worker does when it has the compiled frame path."""

import contextlib
import ctypes
import itertools
from collections import Counter
from unittest import mock

from iwf.codecs.loan import put
from iwf.media.rtp import lane
from iwf.media.rtp.stream import MediaStream
from iwf.media.workers.lanes import Lanes, Lender, _address


@contextlib.contextmanager
def lending(folder):
    """Yields how many frames the compiled path has carried, by whether they went to AMR-WB."""
    library = lane.load(folder)
    lanes, descriptors, sockets, carried = Lanes(library), itertools.count(), {}, Counter()

    def turn(callback):
        def run(*arguments):
            result = callback(*arguments)
            lanes.lend()
            return result

        return run

    class Stream:
        def __init__(self, clock, tuning, bind, port, *arguments, **options):
            own = mock.Mock(now=clock.now, wall=clock.wall)
            own.call_later = lambda delay, callback: clock.call_later(delay, turn(callback))
            lender = Lender(lanes, own, next(descriptors))

            def on_rtp(data, source):
                lent = lender.descriptor in lanes._lent and lender.lane
                if lent and _address(bytes(lent.source)) == source:
                    put(lent.received, data)
                    lent.received_size = len(data)
                    if library.lane_step(ctypes.addressof(lent), clock.now()):
                        carried[bool(lent.coding.to_amr)] += 1
                        if packet := bytes(lent.sent)[: lent.sent_size]:
                            sockets[lent.descriptor].send(packet, _address(bytes(lent.destination)))
                        return
                lender.take_rtp(data, source)

            def guarded_bind(number, receiver):
                guarded = lender.guard(receiver, rtp=number == port)
                socket = bind(number, turn(on_rtp if number == port else guarded))
                return sockets.setdefault(lender.descriptor, socket) and socket

            self.real = MediaStream(lender, tuning, guarded_bind, port, *arguments, **options)
            self.port, self.floor_port = self.real.port, self.real.floor_port
            lanes.add(lender, self.real)

        def close(self):
            lanes.remove(self.real)
            self.real.close()

        def __getattr__(self, name):
            def command(*arguments):
                arguments = [each.real if isinstance(each, Stream) else each for each in arguments]
                for each in (self.real, *arguments):
                    lanes.touch(each if isinstance(each, MediaStream) else None)
                return getattr(self.real, name)(*arguments)

            return turn(command)

    with mock.patch("iwf.media.inline.MediaStream", Stream):
        yield carried
