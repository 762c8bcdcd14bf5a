import pytest

from iwf.interworking.call import Observer


class Texts(Observer):
    def __init__(self, lab):
        self.records = []
        lab.core.context.observers.append(self)

    def message_recorded(self, record):
        self.records.append(record)


@pytest.fixture
def make_lab(make_lab):
    """With the records of texts, and a check that no inquiry stays open."""
    labs = []

    def make(*args, **kwargs):
        labs.append(lab := make_lab(*args, **kwargs))
        lab.texts = Texts(lab).records
        return lab

    yield make
    for lab in labs:
        lab.cut()
        lab.hang_up()
        lab.wait(200)
        assert len(lab.core.context.inquiries) == 0
