from tests.server.stores.conftest import pytest_pyfunc_call  # noqa: F401
