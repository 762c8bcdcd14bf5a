"""Codec profiles, and the set of codecs that each side may use."""

import dataclasses
import re
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from iwf.base.document import Document, Model
from iwf.base.resources import shipped
from iwf.base.settings import ConfigError, Problem, Section
from iwf.base.side import Side
from iwf.codecs import evs_trial, native
from iwf.codecs.format import (
    AMR_RATES,
    AMR_WB_RATES,
    CLOCK_RATES,
    EVS_BANDWIDTHS,
    EVS_RATES,
    EVS_TYPES_BY_BANDWIDTH,
)
from iwf.media.agreement import Keys
from iwf.media.libraries import library_notes
from iwf.media.sdp.keying import KeyFile
from iwf.media.settings import MediaSettings

_SPELLINGS = {name.upper().replace("-", ""): name for name in CLOCK_RATES} | {"AMRNB": "AMR"}


def codec_name(text: str) -> str:
    """The name as SDP spells it. Raises ValueError."""
    name = _SPELLINGS.get(text.strip().upper().replace("-", "").replace("_", ""))
    if name is None:
        raise ValueError(f"unknown codec {text!r}; the codecs are {', '.join(CLOCK_RATES)}")
    return name


def _one_of(rates: tuple[float, ...]) -> AfterValidator:
    def check(rate: float) -> float:
        if rate not in rates:
            raise ValueError(f"{rate:g} is not one of {', '.join(f'{r:g}' for r in rates)} kbit/s")
        return rate

    return AfterValidator(check)


_AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
_Packing = Annotated[Literal["both", "bandwidth-efficient", "octet-aligned"], _AnyCase]


class AmrProfile(Section):
    bitrate: Annotated[float, _one_of(AMR_RATES)] = 12.2
    mode_set: tuple[Annotated[int, Field(ge=0, le=7)], ...] = ()
    packing: _Packing = "both"
    dtx: bool = True


class AmrWbProfile(Section):
    bitrate: Annotated[float, _one_of(AMR_WB_RATES)] = 12.65
    mode_set: tuple[Annotated[int, Field(ge=0, le=8)], ...] = ()
    packing: _Packing = "both"
    dtx: bool = True


class EvsProfile(Section):
    bitrate: Annotated[float, _one_of(EVS_RATES[1:])] = 13.2
    bandwidth: Annotated[Literal["nb", "wb", "swb"], _AnyCase] = "swb"
    dtx: bool = True

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        widest = EVS_BANDWIDTHS.index(self.bandwidth)
        if EVS_RATES.index(self.bitrate) > EVS_TYPES_BY_BANDWIDTH[widest][-1]:
            raise ValueError(f"EVS has no {self.bitrate:g} kbit/s at bandwidth {self.bandwidth}")
        return self


class OpusProfile(Section):
    bitrate: float = Field(default=24.0, ge=6, le=128)
    fec: bool = True
    dtx: bool = True


class Profile(Section):
    """One side's file; codecs/README.md describes each key."""

    version: Literal[1]
    order: tuple[Annotated[str, AfterValidator(codec_name)], ...] = ()
    ptime: Literal[10, 20, 30, 40, 50, 60] = 20
    comfort_noise: bool = True
    amr: AmrProfile = AmrProfile()
    amr_wb: AmrWbProfile = AmrWbProfile()
    evs: EvsProfile = EvsProfile()
    opus: OpusProfile = OpusProfile()


@dataclass(frozen=True)
class CodecSet:
    """Everything that negotiation needs to know."""

    settings: MediaSettings
    enabled: Mapping[Side, tuple[str, ...]]
    profiles: Mapping[Side, Profile]
    evs_library: str | None = None
    provisioned: Keys | None = None
    random_bytes: Callable[[int], bytes] = secrets.token_bytes  # for SRTP keys; replay seeds it
    selectors: dict[Side, Any] = dataclasses.field(  # kept here by Selector.of
        default_factory=dict, init=False, repr=False, compare=False
    )

    def names(self, side: Side) -> tuple[str, ...]:
        """The side's codecs, most wanted first."""
        enabled = self.enabled[side]
        first = [name for name in self.profiles[side].order if name in enabled]
        return tuple(dict.fromkeys([*first, *enabled]))

    def tuned(self, side: Side, **changes: Any) -> "CodecSet":
        """A copy with other profile values, such as `ptime=40, amr_wb={"mode_set": [0]}`."""
        values = self.profiles[side].model_dump()
        for key, value in changes.items():
            values[key] = values[key] | value if isinstance(value, dict) else value
        profiles = {**self.profiles, side: Profile.model_validate(values)}
        return dataclasses.replace(self, profiles=profiles)

    @property
    def notes(self) -> list[str]:
        notes = [f"{side.label} codecs: {', '.join(self.names(side))}." for side in self.enabled]
        if not any("EVS" in names for names in self.enabled.values()):
            notes.append("EVS is not among the codecs, so it is neither offered nor accepted.")
        elif self.evs_library:
            notes.append(f"EVS is offered and transcoded in Primary mode by {self.evs_library}.")
        else:
            notes.append(
                "No EVS library is set (media.evs_library): EVS is never offered, and an EVS "
                "offer is accepted only in AMR-WB IO mode, unless it has evs-mode-switch=0."
            )
        if self.settings.srtp != "off":
            keys = "provisioned keys" if self.provisioned else "keys exchanged by SDES"
            notes.append(f"SRTP is {self.settings.srtp} on the FRMCS leg, with {keys}.")
        if self.provisioned:
            notes.append(
                "All calls share those keys. The IWF never sends with an SSRC twice, and the MC "
                "server must not either."
            )
        return notes + library_notes()


def load_codecs(
    media: MediaSettings,
    names: Mapping[Side, Sequence[str]],
    base: Path,
) -> CodecSet:
    """Reads the profiles and tries the libraries. Paths are relative to the folder `base`.

    A problem of the configuration file itself has `base` as its file, and its cause starts with
    the setting's name.
    """
    problems: list[Problem] = []
    causes: list[str] = []
    enabled = {side: _known(side, names[side], causes) for side in names}
    library = _evs_library(base / media.evs_library, causes) if media.evs_library else None
    for side, codecs in enabled.items():
        if codecs == ("EVS",) and not media.evs_library:
            causes.append(
                f"{side}.codecs: EVS alone leaves nothing to offer without media.evs_library; "
                "add AMR-WB"
            )
        if missing := dict.fromkeys(lib for name in codecs for lib in native.missing_for(name)):
            causes.append(
                f"{side}.codecs: missing {', '.join(lib.soname for lib in missing)}; install "
                f"with: sudo apt-get install {' '.join(lib.package for lib in missing)}"
            )

    folder = base / media.profiles if media.profiles else shipped("codecs")
    profiles = {}
    if folder.is_dir():
        for side in Side:
            if profile := _read(folder / f"{side}.toml", Profile, problems):
                profiles[side] = profile
    else:
        causes.append(f"media.profiles: {folder} is not a folder")

    keys = _read_keys(base / media.srtp_keys, problems) if media.srtp_keys else None
    if causes or problems:
        raise ConfigError([Problem(base, None, cause) for cause in causes] + problems)
    return CodecSet(media, enabled, profiles, library, keys)


def _read(path: Path, model: type[Model], problems: list[Problem]) -> Model | None:
    try:
        return Document(path, version=1).validate(model)
    except ConfigError as error:
        problems += error.problems
        return None


def _read_keys(path: Path, problems: list[Problem]) -> Keys | None:
    found: list[Problem] = []
    file = _read(path, KeyFile, found)
    for problem in found:  # a problem may quote its line, and is logged
        cause = re.sub("[A-Za-z0-9+/]{16,}=*", "...", problem.cause)
        problems.append(dataclasses.replace(problem, cause=cause))
    return file.keys if file else None


def _known(side: Side, names: Sequence[str], causes: list[str]) -> tuple[str, ...]:
    if not names:
        causes.append(f"{side}.codecs: name at least one codec")
    known = []
    for name in names:
        try:
            known.append(codec_name(name))
        except ValueError as error:
            causes.append(f"{side}.codecs: {error}")
    return tuple(dict.fromkeys(known))


def _evs_library(path: Path, causes: list[str]) -> str:
    absolute = str(path.absolute())
    try:
        evs_trial.check(absolute)
    except native.LibraryError as error:
        causes.append(f"media.evs_library: {error}")
    return absolute
