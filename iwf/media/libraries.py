"""Which build of the codec libraries a process has loaded, for `iwf check` and the log."""

from pathlib import Path

from iwf.codecs import native
from iwf.media.rtp import lane

_REBUILT = (native.AMR_WB_ENCODER, native.AMR_WB_DECODER, native.AMR)


def library_notes() -> list[str]:
    found = {library.soname: native.location(library) for library in _REBUILT}
    folders: dict[Path, list[str]] = {}
    for soname, path in found.items():
        if path:
            folders.setdefault(path.parent, []).append(soname)
    notes = []
    for folder, names in folders.items():
        build = "rebuilt for speed" if any(folder.glob("libiwf-lane-*.so")) else "the system's"
        notes.append(f"Codec libraries in {folder} ({build}): {', '.join(names)}.")
    if lane.load():
        return [*notes, "The compiled frame path is loaded."]
    return [
        *notes,
        "The compiled frame path of this release is not loaded. For more calls on a core, run "
        "scripts/build-codecs DIR and set LD_LIBRARY_PATH=DIR.",
    ]
