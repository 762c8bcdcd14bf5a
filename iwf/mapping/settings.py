"""The [domains] and [mapping] tables of the configuration file."""

import difflib
import re
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

import phonenumbers
from pydantic import AfterValidator, Field, field_validator, model_validator

from iwf.base.settings import Section
from iwf.mapping.address import is_host
from iwf.mapping.numbers import is_e164, without_separators
from iwf.mapping.schema import TABLES
from iwf.mapping.sheet import keyword


def _domain(text: str) -> str:
    domain = text.strip().lower()
    if not is_host(domain):
        raise ValueError(f"{text!r} is not a domain; write it like rail.example, with no port")
    return domain


def check_name(name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(known)}"
        raise ValueError(f"{name[:60]!r} is no {what}; {hint}")


Domain = Annotated[str, AfterValidator(_domain)]
FileName = Annotated[str, Field(min_length=1)]


class Domains(Section):
    """The four domains of TS 103 792 6.3.1."""

    gsmr: Domain = Field(description="The domain of GSM-R users and groups, in GSM-R.")
    ims: Domain = Field(description="The domain of FRMCS users and groups, in GSM-R.")
    frmcs: Domain = Field(description="The domain of FRMCS users and groups, in FRMCS.")
    iwf: Domain = Field(description="The domain of GSM-R users and groups, in FRMCS.")

    @model_validator(mode="after")
    def _tell_the_sides_apart(self) -> Self:
        if self.iwf == self.frmcs:
            raise ValueError("iwf and frmcs must differ: the IWF domain marks a GSM-R entity")
        return self


class MappingSettings(Section):
    """Numbers, aliases, areas and priorities."""

    home_network: str = Field(description="The international code of national EIRENE numbers.")
    country: str = Field(description="The region of national telephone numbers (ISO 3166).")
    default_caller: str = Field(
        description="The number shown for an FRMCS caller who is not in subscribers."
    )
    networks: FileName = Field(description="Each GSM-R network, with its organisation and GCRep.")
    routes: FileName = Field(description="Which numbers are FRMCS entities, by prefix.")
    subscribers: FileName | None = Field(
        default=None, description="MC service IDs and their numbers."
    )
    areas: FileName | None = Field(
        default=None, description="The FRMCS names of group call areas and locations."
    )
    polygons: FileName | None = Field(
        default=None,
        description="A GeoJSON file with the group call areas. It places a call from FRMCS whose "
        "criteria name no area, as those of a driver's emergency call do not.",
    )
    groups: FileName | None = Field(
        default=None, description="GSM-R group IDs and their FRMCS call types."
    )
    controllers: FileName | None = Field(
        default=None, description="Whom a short code such as 1200 reaches, by the caller's place."
    )
    rules: FileName | None = Field(
        default=None,
        description="How functional numbers are rephrased as aliases. Unset: the shipped rules.",
    )
    priorities: FileName | None = Field(
        default=None,
        description="eMLPP levels and FRMCS priorities. Unset: the shipped table.",
    )
    functional_numbers: Literal["fa", "fa_eirene"] = Field(
        default="fa",
        description='How a GSM-R party\'s functional number is shown in FRMCS: "fa" rephrases '
        'it where a rule fits, "fa_eirene" keeps its digits.',
    )
    encoding: str | None = Field(
        default=None,
        examples=["windows-1250"],
        description="The code page of tables that are not Unicode. Unset: the one that Windows "
        "uses in the country.",
    )
    sheets: dict[str, FileName] = Field(
        default={},
        description="For a table in an .xlsx or .ods workbook, the name of its sheet, as in "
        '{ subscribers = "Teilnehmer" }. Unset: the sheet that has its name, or else its columns.',
    )
    columns: dict[str, dict[str, FileName]] = Field(
        default={},
        description="Your own headings for a table's columns, as in "
        '{ subscribers = { number = "Rufnummer" } }.',
    )

    @field_validator("sheets", "columns")
    @classmethod
    def _by_table(cls, value: dict[str, Any]) -> dict[str, Any]:
        for table, headings in value.items():
            check_name(table, TABLES, "table")
            if isinstance(headings, dict):
                for column in headings:
                    check_name(column, TABLES[table].columns, f"column of {table}")
                if len({keyword(heading) for heading in headings.values()}) < len(headings):
                    raise ValueError(f"two columns of {table} have the same heading")
        return value

    @field_validator("home_network", mode="before")
    @classmethod
    def _international_code(cls, value: object) -> str:
        code = str(value).strip()
        if not re.fullmatch("[0-9]{2,3}", code) or code.zfill(3).startswith("00"):
            raise ValueError(f'{value!r} is not an international code of three digits, like "043"')
        return code.zfill(3)

    @field_validator("country")
    @classmethod
    def _region(cls, value: str) -> str:
        region = value.strip().upper()
        if region not in phonenumbers.SUPPORTED_REGIONS:
            raise ValueError(f'{value!r} is not a two-letter ISO 3166 code, like "AT" or "GB"')
        return region

    @field_validator("default_caller")
    @classmethod
    def _telephone_number(cls, value: str) -> str:
        number = without_separators(value)
        if not is_e164(number):
            raise ValueError(f'{value!r} is not an international number, like "+4318800001"')
        return number

    @field_validator("encoding")
    @classmethod
    def _code_page(cls, value: str | None) -> str | None:
        try:
            if value is not None:
                "a".encode(value)
        except (LookupError, ValueError):
            raise ValueError(f'{value!r} is not a known encoding, like "windows-1250"') from None
        return value
