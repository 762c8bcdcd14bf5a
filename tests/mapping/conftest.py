import pytest

from iwf.base.resources import shipped
from iwf.base.settings import ConfigError
from iwf.mapping import Domains, MappingSettings, load_mapper

DOMAINS = Domains(
    gsmr="mgcf.rail.example",
    ims="ims.rail.example",
    frmcs="mcx.rail.example",
    iwf="iwf.rail.example",
)
TABLES = ("networks", "routes", "subscribers", "areas", "groups", "priorities")
FILES = {name: f"{name}.csv" for name in TABLES} | {
    "rules": "rules.toml",
    "polygons": "areas.geojson",
}
SETTINGS = {"home_network": "043", "country": "AT", "default_caller": "+4318800001"} | FILES


class Lab:
    """A copy of the lab's tables for a test to edit."""

    def __init__(self, directory):
        self.directory = directory
        for name, file_name in FILES.items():
            self.write(name, (shipped("mapping") / file_name).read_bytes())

    def text(self, name):
        return (self.directory / FILES[name]).read_text("utf-8")

    def write(self, name, content):
        data = content if isinstance(content, bytes) else content.encode()
        (self.directory / FILES[name]).write_bytes(data)
        return self

    def add(self, name, *lines):
        return self.write(name, self.text(name) + "".join(f"{line}\n" for line in lines))

    def replace(self, name, old, new):
        assert old in self.text(name)
        return self.write(name, self.text(name).replace(old, new))

    def load(self, domains=None, **settings):
        domains = Domains(**DOMAINS.model_dump() | (domains or {}))
        return load_mapper(domains, MappingSettings(**SETTINGS | settings), self.directory)

    def problems(self, **settings):
        with pytest.raises(ConfigError) as caught:
            self.load(**settings)
        return [(p.file.name, p.line, p.cause) for p in caught.value.problems]


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


@pytest.fixture(scope="session")
def mapper(tmp_path_factory):
    return Lab(tmp_path_factory.mktemp("lab")).load()
