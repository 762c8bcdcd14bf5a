"""Each codec's a=fmtp parameters: what we offer, what we answer, and what the two agree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypedDict

from iwf.codecs.format import (
    AMR_RATES,
    AMR_WB_RATES,
    EVS_BANDWIDTHS,
    EVS_RATES,
    EVS_TYPES_BY_BANDWIDTH,
    Format,
    at_most,
)
from iwf.media.sdp.profiles import AmrProfile, AmrWbProfile, Profile

Parameters = Mapping[str, str]
_PACKING = ("octet-align", "crc", "robust-sorting")  # answered as they were offered


class Unusable(Exception):
    """Why one payload type cannot be used."""


@dataclass(frozen=True)
class Rules:
    """The rules for one side. `like` is a format of the same family on the call's other leg."""

    profile: Profile
    evs_library: str | None

    def offer(self, name: str, like: Format | None) -> list[Parameters]:
        """One entry for each payload type to offer."""
        if name in ("AMR", "AMR-WB"):
            common = self._mode_set(name, like) | _mode_changes(like, {})
            common |= {"mode-change-capability": "2", "max-red": "0"}
            return [_octet_align(aligned) | common for aligned in self._alignments(name)]
        if name == "EVS":
            return [self._evs_offer(like)] if self.evs_library else []
        return [self._opus()] if name == "opus" else [{}]

    def answer(self, name: str, offered: Parameters, like: Format | None) -> dict[str, str]:
        """Raises Unusable."""
        if name in ("AMR", "AMR-WB"):
            aligned = offered.get("octet-align") == "1"
            if aligned not in self._alignments(name):
                raise Unusable(f"the profile allows only {self._amr(name).packing} packing")
            answer = _octet_align(aligned) | {n: "0" for n in _PACKING if offered.get(n) == "0"}
            answer |= self._answer_mode_set(name, offered, like) | _mode_changes(like, offered)
            return answer | {"mode-change-capability": "2", "max-red": "0"}
        if name == "EVS":
            return self._evs_answer(offered, like)
        return self._opus() if name == "opus" else {}

    def agree(self, name: str, ours: Parameters, theirs: Parameters) -> Format:
        """The format that our SDP and theirs describe together. Raises Unusable."""
        if name in ("AMR", "AMR-WB"):
            for option in ("crc", "robust-sorting", "interleaving"):
                if theirs.get(option, "0") != "0":
                    raise Unusable(f"{option} is not supported")
            return Format(
                name,
                dtx=self._amr(name).dtx,
                octet_align=theirs.get("octet-align") == "1",
                **self._agree_modes(name, ours, theirs),
            )
        if name == "EVS":
            return self._evs_agree(ours, theirs)
        if name == "opus":
            opus = self.profile.opus
            limit = _integer(theirs.get("maxaveragebitrate", "")) or 510_000
            return Format(
                name,
                dtx=opus.dtx and theirs.get("usedtx") == "1",  # RFC 7587 6.1: both default to 0
                fec=opus.fec and theirs.get("useinbandfec") == "1",
                bitrate=max(6000, min(round(1000 * opus.bitrate), limit)),
            )
        return Format(name, dtx=self.profile.comfort_noise)

    # AMR and AMR-WB: RFC 4867 8.3.1

    def _amr(self, name: str) -> AmrProfile | AmrWbProfile:
        return self.profile.amr if name == "AMR" else self.profile.amr_wb

    def _alignments(self, name: str) -> Sequence[bool]:
        packing = self._amr(name).packing
        return (False, True) if packing == "both" else (packing == "octet-aligned",)

    def _allowed_modes(self, name: str) -> set[int]:
        return set(self._amr(name).mode_set or range(len(_rates(name))))

    def _mode_set(self, name: str, like: Format | None) -> dict[str, str]:
        modes = self._allowed_modes(name)
        modes = modes.intersection(like.modes if like else ()) or modes
        if len(modes) == len(_rates(name)):
            return {}
        return {"mode-set": ",".join(map(str, sorted(modes)))}

    def _answer_mode_set(
        self, name: str, offered: Parameters, like: Format | None
    ) -> dict[str, str]:
        if "mode-set" not in offered:
            return self._mode_set(name, like)
        # An offered mode-set is returned as it is, or the payload type refused.
        return {"mode-set": ",".join(map(str, sorted(_modes(name, offered))))}

    def _agree_modes(self, name: str, ours: Parameters, theirs: Parameters) -> "_Modes":
        signalled = _modes(name, ours) & _modes(name, theirs)
        modes = signalled & self._allowed_modes(name)
        if not modes:
            raise Unusable(f"mode-set={theirs.get('mode-set')} has no mode that we allow")
        allowed = tuple(sorted(modes))
        return {
            "modes": allowed,
            "outside_mode_set": tuple(sorted(_modes(name, {}) - signalled)),
            "mode": at_most(allowed, _rates(name).index(self._amr(name).bitrate)),
            "mode_change_period": 2 if theirs.get("mode-change-period") == "2" else 1,
            "mode_change_neighbor": theirs.get("mode-change-neighbor") == "1",
        }

    # EVS: TS 26.445 A.3

    def _evs_offer(self, like: Format | None) -> dict[str, str]:
        evs = self.profile.evs
        offer = {"bw": "nb" if evs.bandwidth == "nb" else f"nb-{evs.bandwidth}"}
        offer["br"] = f"5.9-{max(evs.bitrate, 24.4):g}"
        if like and (like.name == "AMR-WB" or like.io_mode):
            offer["evs-mode-switch"] = "1"
        return offer | self._mode_set("EVS", like) | ({} if evs.dtx else {"dtx": "0"})

    def _evs_answer(self, offered: Parameters, like: Format | None) -> dict[str, str]:
        mirrored = {"br-send": "br-recv", "br-recv": "br-send"}
        mirrored |= {"bw-send": "bw-recv", "bw-recv": "bw-send"}
        echoed = ("br", "bw", "evs-mode-switch", "hf-only", "cmr", "dtx")
        # An offer that leaves the mode open lets the answer choose it (A.3.3.1).
        answer = {} if self.evs_library else {"evs-mode-switch": "1"}
        self._evs_agree(answer, offered)  # only values that we have understood are repeated
        answer |= {name: offered[name] for name in echoed if name in offered}
        answer |= {mirrored[name]: offered[name] for name in mirrored if name in offered}
        if not self.profile.evs.dtx:
            answer.setdefault("dtx", "0")
        return answer | self._answer_mode_set("EVS", offered, like)

    def _evs_agree(self, ours: Parameters, theirs: Parameters) -> Format:
        both = {**ours, **theirs}
        io_mode = both.get("evs-mode-switch") == "1"
        if not io_mode and not self.evs_library:
            raise Unusable("no EVS library is set, and evs-mode-switch rules out AMR-WB IO mode")
        evs = self.profile.evs
        types, bandwidths = set(range(len(EVS_RATES))), set(range(len(EVS_BANDWIDTHS)))
        for parameters, suffix in ((ours, ""), (theirs, ""), (theirs, "-recv")):
            types &= _span(parameters, "br" + suffix, [f"{rate:g}" for rate in EVS_RATES])
            bandwidths &= _span(parameters, "bw" + suffix, EVS_BANDWIDTHS)
        # A peer that takes only wider audio than the profile's still gets it.
        widest = max(EVS_BANDWIDTHS.index(evs.bandwidth), min(bandwidths, default=0))
        bandwidths &= set(range(widest + 1))
        # Type 0 is variable-rate, which the library's interface cannot select.
        types &= {t for bandwidth in bandwidths for t in EVS_TYPES_BY_BANDWIDTH[bandwidth] if t}
        if not types and not io_mode:
            raise Unusable("br and bw leave no constant bit rate to send")
        allowed = tuple(sorted(types))
        return Format(
            "EVS",
            dtx=evs.dtx and "0" not in (both.get("dtx"), theirs.get("dtx-recv")),
            io_mode=io_mode,
            header_full_only=both.get("hf-only") == "1",
            may_request=both.get("cmr") != "-1",
            always_request=both.get("cmr") == "1",
            primary_types=allowed,
            primary_type=at_most(allowed, EVS_RATES.index(evs.bitrate)) if allowed else 0,
            bandwidths=tuple(sorted(bandwidths)),
            library=self.evs_library,
            **self._agree_modes("EVS", ours, theirs),
        )

    # Opus: RFC 7587 7

    def _opus(self) -> dict[str, str]:
        opus = self.profile.opus
        return {"useinbandfec": str(int(opus.fec)), "usedtx": str(int(opus.dtx))}


class _Modes(TypedDict):
    modes: tuple[int, ...]
    outside_mode_set: tuple[int, ...]
    mode: int
    mode_change_period: int
    mode_change_neighbor: bool


def _rates(name: str) -> tuple[float, ...]:
    return AMR_RATES if name == "AMR" else AMR_WB_RATES


def _octet_align(aligned: bool) -> dict[str, str]:
    return {"octet-align": "1"} if aligned else {}


def _mode_changes(like: Format | None, offered: Parameters) -> dict[str, str]:
    """Frames that pass through keep to the other leg's limits only if their sender does."""
    limits = {"mode-change-neighbor": "1"} if like and like.mode_change_neighbor else {}
    # A peer that has not said that it is capable would have to refuse the codec.
    capable = "2" in (offered.get("mode-change-capability"), offered.get("mode-change-period"))
    if like and like.mode_change_period == 2 and capable:
        limits["mode-change-period"] = "2"
    return limits


def _integer(text: str) -> int | None:
    text = text.strip()
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else None


def _modes(name: str, parameters: Parameters) -> set[int]:
    known = set(range(len(_rates(name))))
    if "mode-set" not in parameters:
        return known
    listed = {_integer(item) for item in parameters["mode-set"].split(",") if item.strip()}
    if not listed or not listed <= known:
        raise Unusable(f"mode-set={parameters['mode-set'][:30]} is not a list of its modes")
    return known & listed


def _span(parameters: Parameters, name: str, values: Sequence[str]) -> set[int]:
    """The indices that a value such as `9.6-24.4` or `wb` covers; all if it is absent."""
    if name not in parameters:
        return set(range(len(values)))
    ends = [end.strip().lower().removesuffix(".0") for end in parameters[name].split("-")]
    if len(ends) > 2 or not set(ends) <= set(values):
        raise Unusable(f"{name}={parameters[name][:30]} is not a value that EVS has")
    return set(range(values.index(ends[0]), values.index(ends[-1]) + 1))
