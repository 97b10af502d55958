from contextlib import closing

import pytest

from migrate.model.errors import InputError
from migrate.sources.files import Inputs, Table


class Reading:
    def __init__(self, file):
        self.notices = file.notices
        if isinstance(file, Table):
            self.header, self.numbered = file.header, list(file.rows())
        else:
            self.numbered = list(file.objects())
        self.lines = [line for line, _ in self.numbered]
        self.rows = [row for _, row in self.numbered]


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Saves text or bytes under a name that gives nothing away, and reads all of it."""
    path = tmp_path_factory.mktemp("readers") / "export"

    def save_and_read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with closing(Inputs([str(path)], **options)) as inputs:
            return Reading(inputs.files[0])

    return save_and_read


@pytest.fixture(scope="session")
def refusal(read):
    def message(content, **options):
        with pytest.raises(InputError) as raised:
            read(content, **options)
        return str(raised.value)

    return message
