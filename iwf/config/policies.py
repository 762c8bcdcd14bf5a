"""Finds a policy in [security] that the rest of the configuration cannot keep."""

from collections.abc import Iterator

from iwf.base.document import Document
from iwf.base.settings import Problem
from iwf.config.settings import Settings
from iwf.keys.group_files import Provisioned
from iwf.keys.settings import SecuritySettings
from iwf.sip.borders import HOME


def policy_problems(document: Document, settings: Settings, keys: Provisioned) -> Iterator[Problem]:
    for name, cause in (*_of_spks(settings, keys), *_of_groups(settings.security)):
        yield document.problem(("security", name), f"security.{name}: {cause}")


def _of_spks(settings: Settings, keys: Provisioned) -> Iterator[tuple[str, str]]:
    security, borders = settings.security, settings.frmcs.borders
    for border in sorted(keys.spks.keys() - borders.keys() - {HOME}):
        yield "spk_file", f"a key is for border {border[:20]!r}, which frmcs.borders lacks"
    apart = [name for name, b in borders.items() if b.mcptt_server or b.mcdata_server or b.allow]
    for name in ("signalling", "floor_control"):
        policy = getattr(security, name)
        if policy != "off" and not security.spk_file:
            yield name, f"{policy} needs a key; name its file in security.spk_file"
        elif policy == "require" and keys.spks:  # else the file has a problem of its own
            for border in (each for each in (HOME, *apart) if each not in keys.spks):
                whom = f"border {border}" if border else "the home system"
                yield name, f"require needs an SPK for {whom} in security.spk_file"


def _of_groups(security: SecuritySettings) -> Iterator[tuple[str, str]]:
    policy, needs = security.group_calls, []
    if security.rec_without_key is None:
        choices = '"clear", "silent" or "refuse"'
        needs.append(f"security.rec_without_key, which is {choices}: see secured-services.md")
    if not (security.gms_psi or security.group_key_directory):
        needs.append("a source of keys: security.gms_psi or security.group_key_directory")
    if not security.gms_identity:
        needs.append("security.gms_identity, or anybody could sign a group's key")
    if policy == "require" and not security.preconfigured_groups:
        needs.append("security.preconfigured_groups, whose keys the ad hoc calls use")
    if policy != "off":
        yield from (("group_calls", f"{policy} needs {need}") for need in needs)
