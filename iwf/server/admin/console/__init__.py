"""The console's files, by the path at which each is served."""

from importlib.resources import files

_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}

FILES = {
    f"/{file.name}".removesuffix("index.html"): (file.read_bytes(), _MEDIA_TYPES[suffix])
    for file in files(__package__).iterdir()
    if (suffix := file.name.rpartition(".")[2]) in _MEDIA_TYPES
}
