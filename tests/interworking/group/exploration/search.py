"""Tries every order of moves, to a depth, from each point of some stories of a REC."""

import io
import pickle
import zlib
from hashlib import blake2b
from typing import NamedTuple

from iwf.interworking.group.policy import Policy
from iwf.interworking.parties import Parties
from iwf.mapping import Network
from tests.interworking.group.exploration import moves
from tests.interworking.group.exploration.moves import Move
from tests.interworking.group.exploration.networks import Violation
from tests.interworking.group.exploration.profiles import Consulted
from tests.interworking.group.exploration.world import World
from tests.interworking.rig import config

_IN_GSMR, _IN_FRMCS = Move(moves.raise_in_gsmr), Move(moves.raise_in_frmcs)
_ALL, _WAIT = Move(moves.deliver_all), Move(moves.wait, 14.9)  # until just before the probes
# A search starts after each of these moves.
STORIES = {
    "from GSM-R": [
        [_IN_GSMR, Move(moves.deliver, 0), _ALL, _WAIT, Move(moves.end, 0)],
        [_IN_GSMR, _WAIT, Move(moves.end, 1)],
        [_IN_GSMR, Move(moves.deliver, 0), Move(moves.expire_a_timer)],  # its alert is slow
    ],
    "from FRMCS, or from both": [
        [_IN_FRMCS, _ALL, _WAIT, Move(moves.end, 0)],
        [_IN_FRMCS, _WAIT, Move(moves.end, 1)],
        [Move(moves.raise_in_frmcs, 2), _WAIT],
        [_IN_GSMR, _IN_FRMCS, _WAIT],
    ],
}

_constants = {}


def _constant(key):
    return _constants[key]


def _by_reference(constant):
    _constants[id(constant)] = constant
    return _constant, (id(constant),)


class Failure(NamedTuple):
    profile: str
    violation: str
    path: tuple[Move, ...]


class Search:
    """A state is the digest of a pickled world. Equal worlds mostly have equal pickles."""

    def __init__(self):
        made = config()
        policy = Policy(Parties(made.mapper, False), made.settings.calls)
        self.failures = []
        self.explored = 0  # states, counted once for each profile
        self.link_states = set()
        self._switches = Consulted()
        self._worlds = {}
        self._moves = {}
        self._outcomes = {}
        self._idle = self._keep(World(policy, self._switches))

    def run(self, profile, stories, depth, most_failures=1):
        self._switches.set(profile)
        seen, frontier, before = set(), [], len(self.failures)

        def visit(state, path, move):
            after = self._after(state, move)
            if after not in seen or isinstance(after, str):
                seen.add(after)
                fault = after if isinstance(after, str) else self._finally(after)
                if fault:
                    self.failures.append(Failure(profile, fault, (*path, move)))
                else:
                    frontier.append((after, (*path, move)))
            return after

        for story in stories:
            state = self._idle
            for count, move in enumerate(story):
                if not isinstance(state, str):
                    state = visit(state, story[:count], move)
        for _ in range(depth):
            nodes, frontier = frontier, []
            for state, path in nodes:
                if state not in self._moves:
                    self._moves[state] = moves.possible(self.world(state))
                if len(self.failures) - before < most_failures:
                    for move in self._moves[state]:
                        visit(state, path, move)
        self.explored += len(seen)
        return self

    def world(self, state):
        return pickle.loads(zlib.decompress(self._worlds[state]))

    def tell(self, failure):
        self._switches.set(failure.profile)
        state, lines = self._idle, []
        for move in failure.path:
            world = self.world(state)
            lines.append(f"  {world.networks.now:5.1f} s  {move.describe(world)}")
            state = self._after(state, move)
        return "\n".join([f"With {failure.profile or 'no switch'}, {failure.violation}", *lines])

    def _keep(self, world):
        pickler = pickle.Pickler(file := io.BytesIO())
        pickler.dispatch_table = dict.fromkeys([Policy, Consulted, Network], _by_reference)
        pickler.dump(world)
        state = blake2b(file.getbuffer(), digest_size=12).digest()
        if state not in self._worlds:
            self._worlds[state] = zlib.compress(file.getbuffer(), 1)
            self.link_states.update(link.state for link in world.links.all)
        return state

    def _finally(self, state):
        """The violation, if there is one when no more faults come."""
        for action in moves.AFTER_THE_FAULTS:
            if isinstance(state := self._after(state, Move(action)), str):
                return state
        return None

    def _after(self, state, move):
        """The next state, or a violation."""
        switches, known = self._switches, self._outcomes.setdefault((state, move), [])
        for looked_at, outcome in known:
            if looked_at.items() <= switches.values.items():
                return outcome
        world, switches.looked_at = self.world(state), {}
        try:
            move.apply(world)
            outcome = None if move.action is moves.end_everything else self._keep(world)
        except Violation as violation:
            outcome = str(violation)
        known.append((switches.looked_at, outcome))
        return outcome
