import subprocess

import pytest

from iwf.media.rtp import lane
from tests.support import judge


@pytest.fixture(scope="session")
def lane_folder(tmp_path_factory):
    """Holds the compiled frame path, which aborts on anything that C leaves undefined."""
    folder = tmp_path_factory.mktemp("lane")
    checks = ["-Wall", "-Wextra", "-Werror", "-fsanitize=undefined", "-fno-sanitize-recover"]
    output = ["-O1", "-fPIC", "-shared", "-o", folder / lane.library_name()]
    subprocess.run([judge("gcc"), *checks, *output, lane.SOURCE, "-lm"], check=True)
    return folder
