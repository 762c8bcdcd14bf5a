"""Rephrasing: functional numbers to functional aliases and back, by rule (FRS appendix D)."""

import re
from collections.abc import Collection, Mapping, Sequence

from iwf.mapping.address import Address, fold, is_host, sip_uri
from iwf.mapping.eirene import FunctionalNumber, Layout, parse_international
from iwf.mapping.settings import Domains
from iwf.mapping.spellings import Spelling
from iwf.mapping.tables import Areas, Network
from iwf.mapping.trains import USUAL_WIDTH, Widths, padded

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")


class Rule:
    """The alias template and the function labels of one call type, or of one kind of team."""

    def __init__(
        self,
        name: str,
        layout: Layout,
        template: str,
        labels: Mapping[str, Sequence[str]],
        spelling: Spelling | None = None,
        *,
        written: bool = True,
    ) -> None:
        """A code's first label is written, and all are read. Raises ValueError."""
        self.name = name
        self.spelling = spelling
        self.written = written
        self.layout = layout
        self.template = template
        self.labels = {code: names[0] for code, names in labels.items()}
        self._codes = {fold(name): code for code, names in labels.items() for name in names}
        user, at, host = template.removeprefix("sip:").partition("@")
        if not (template.startswith("sip:") and at):
            raise ValueError("a template has the form sip:...@...")
        self._user, self._host = user.replace("%20", " "), host.lower()
        self._check_placeholders()
        pieces = _PLACEHOLDER.split(fold(self._user))
        self._pattern = re.compile(
            "".join(
                f"(?P<{piece}>{self._pattern_of(piece)})" if index % 2 else re.escape(piece)
                for index, piece in enumerate(pieces)
            )
        )

    def _check_placeholders(self) -> None:
        needed = [part.name for part in self.layout.parts]
        used = _PLACEHOLDER.findall(self._user)
        for name in used:
            if name not in (*needed, "oc"):
                known = ", ".join(f"{{{name}}}" for name in (*needed, "oc"))
                raise ValueError(f"{{{name}}} cannot stand before the @; there are {known}")
            if used.count(name) > 1:
                raise ValueError(f"{{{name}}} appears twice")
        for name in needed:
            if name not in used:
                raise ValueError(f"{{{name}}} is missing, so an alias could not be mapped back")
        if re.search("[{}]", _PLACEHOLDER.sub("", self._user)):
            raise ValueError("a brace has no partner")
        if self._host not in ("{oc}", "{domain}") and not is_host(self._host):
            raise ValueError("after the @ write {oc}, {domain} or a domain name")

    def _pattern_of(self, placeholder: str) -> str:
        if placeholder == "function":
            return "|".join(map(re.escape, self._codes)) or "(?!)"
        if placeholder == "area":
            return ".+"
        if placeholder == "oc":
            return "[a-z0-9]{4}"
        part = next(part for part in self.layout.parts if part.name == placeholder)
        digits = f"[0-9]{{{1 if part.padded else part.shortest},{part.longest}}}"
        spelling = self.spelling
        return f"{digits}|{spelling.pattern}" if spelling and spelling.part is part else digits

    def write(self, words: Mapping[str, str]) -> str:
        return sip_uri(self._user.format_map(words), self._host.format_map(words))

    def read(self, user: str, host: str, domains: Collection[str]) -> dict[str, str] | None:
        """The placeholders' values, with the function as its code. `user` is folded."""
        match = self._pattern.fullmatch(user)
        if match is None:
            return None
        words = match.groupdict()
        words["function"] = self._codes[words["function"]]
        if self._host == "{oc}":
            return words if words.setdefault("oc", host) == host else None
        hosts = domains if self._host == "{domain}" else (self._host,)
        return words if host in hosts else None


class Rephraser:
    def __init__(
        self,
        rules: Sequence[Rule],
        domains: Domains,
        home_network: str,
        networks: Sequence[Network],
        areas: Areas,
        partners: Collection[str] = (),
        widths: Widths | None = None,
    ) -> None:
        self.rules = rules
        self._widths = widths or {}
        self._layouts = {rule.layout.name for rule in rules}
        self._by_function = {(r.layout.name, code): r for r in rules for code in r.labels}
        self._domains = {domains.frmcs, domains.iwf, *partners}
        self._home_network = home_network
        self._areas = areas
        self._organisations = {row.international_code: row.organisation_code for row in networks}
        self._networks = {oc.lower(): code for code, oc in self._organisations.items()}

    def to_alias(self, digits: str, domain: str) -> tuple[str | None, str]:
        """The alias if there is one, and the reason either way."""
        number = parse_international(digits)
        if number is None:
            return None, "it fits no call type"
        if number.layout.name not in self._layouts:
            return None, f"there is no {number.layout.name} rule"
        function = number.parts["function"]
        rule = self._by_function.get((number.layout.name, function))
        if rule is None:
            return None, f"the {number.layout.name} rule has no label for {function}"
        if not rule.written:
            return None, f"the {rule.name} rule has write = false"
        label = rule.labels[function]
        organisation = self._organisations.get(number.international_code)
        if organisation is None:
            return None, f"network {number.international_code} has no row in networks"
        words = {part.name: part.spoken(number.parts[part.name]) for part in rule.layout.parts}
        if name := self._area_name(number):
            words["area"] = name
        if spelling := rule.spelling:
            part, code = spelling.part.name, number.international_code
            words[part] = spelling.write(number.parts[part], code, organisation) or words[part]
        alias = rule.write(words | {"function": label, "oc": organisation, "domain": domain})
        # Rules and names are the operator's. An alias that led back to another number would
        # connect a returned call to the wrong person.
        back = self.to_number(Address.parse(alias))
        if back is None or (back[0] != digits and padded(back[0]) != padded(digits)):
            return None, f"its alias {alias} would map back to {back[0] if back else 'nothing'}"
        return alias, f"the {rule.name} rule, {rule.template}"

    def to_number(self, alias: Address) -> tuple[str, str] | None:
        """The international digits, and the rule that gave them."""
        user = fold(alias.user)
        for rule in self.rules:
            words = rule.read(user, alias.host, self._domains)
            if words and (digits := self._digits(rule, words)):
                return digits, f"the {rule.name} rule, {rule.template}"
        return None

    def describe(self, number: FunctionalNumber) -> str:
        function = number.parts.get("function", "")
        rule = self._by_function.get((number.layout.name, function))
        label = rule.labels[function] if rule else None
        return number.in_words(label, self._area_name(number))

    def _area_name(self, number: FunctionalNumber) -> str | None:
        area = number.parts.get("area", "")
        return self._areas.name(number.international_code, number.layout.area_kind, area)

    def _digits(self, rule: Rule, words: dict[str, str]) -> str | None:
        layout, spelling = rule.layout, rule.spelling
        code = self._networks.get(words["oc"]) if "oc" in words else self._home_network
        if code is None:
            return None
        if spelling and re.fullmatch(spelling.pattern, text := words[spelling.part.name]):
            digits = spelling.read(text, code, self._organisations.get(code, ""))
            if digits is None:
                return None
            words = words | {spelling.part.name: digits}
        if layout.area_kind:
            area = self._areas.number(code, layout.area_kind, words["area"])
            if area is None:
                return None
            words = words | {"area": area}
        national = layout.lead + "".join(words[p.name].zfill(p.shortest) for p in layout.parts)
        return padded(code + national, self._widths.get(code, USUAL_WIDTH))
