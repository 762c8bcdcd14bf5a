"""Loads the system's codec libraries."""

import ctypes
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class Library(NamedTuple):
    soname: str
    package: str  # in Debian and Ubuntu


AMR = Library("libopencore-amrnb.so.0", "libopencore-amrnb0")
AMR_WB_DECODER = Library("libopencore-amrwb.so.0", "libopencore-amrwb0")
AMR_WB_ENCODER = Library("libvo-amrwbenc.so.0", "libvo-amrwbenc0")
OPUS = Library("libopus.so.0", "libopus0")
SPEEXDSP = Library("libspeexdsp.so.1", "libspeexdsp1")

_RTLD_DI_LINKMAP = 2

NEEDED_BY = {
    "PCMA": (),
    "PCMU": (),
    "AMR": (AMR,),
    "AMR-WB": (AMR_WB_DECODER, AMR_WB_ENCODER, SPEEXDSP),
    "EVS": (AMR_WB_DECODER, AMR_WB_ENCODER, SPEEXDSP),  # for AMR-WB IO mode
    "opus": (OPUS,),
}


class LibraryError(Exception):
    """A codec library is missing or unusable."""


@functools.cache
def load(library: Library) -> ctypes.CDLL:
    try:
        # A worker has one thread, so releasing the GIL around each call would only cost time.
        return ctypes.PyDLL(library.soname)
    except OSError:
        raise LibraryError(
            f"{library.soname} is missing; install it with: sudo apt-get install {library.package}"
        ) from None


@functools.cache
def function(library: Library, name: str, result: Any = None) -> Callable[..., Any]:
    """A C function without argument types, which ctypes calls faster.

    Pass only bytes, small integers and ctypes objects: a pointer held as an int would be cut.
    """
    found = load(library)[name]
    found.restype = result
    return found


@functools.cache
def entry(library: Library, name: str) -> int | None:
    """A function's address."""
    return ctypes.cast(load(library)[name], ctypes.c_void_p).value


def new_state(library: Library, name: str, *arguments: object) -> ctypes.c_void_p:
    """Calls a constructor that returns a pointer."""
    address = function(library, name, ctypes.c_void_p)(*arguments)
    if not address:
        raise MemoryError(f"{name} failed")
    return ctypes.c_void_p(address)


def location(library: Library) -> Path | None:
    """The file that the dynamic linker has chosen, or None if there is none."""
    try:
        handle = ctypes.c_void_p(load(library)._handle)
    except LibraryError:
        return None
    link_map = ctypes.POINTER(ctypes.c_char_p)()  # its second word is the file's name
    if ctypes.CDLL(None).dlinfo(handle, _RTLD_DI_LINKMAP, ctypes.byref(link_map)):
        return None
    return Path(os.fsdecode(link_map[1])).absolute()


def missing_for(codec: str) -> list[Library]:
    missing = []
    for library in NEEDED_BY[codec]:
        try:
            load(library)
        except LibraryError:
            missing.append(library)
    return missing
