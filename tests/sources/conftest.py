import itertools

import pytest

from tests.sources.small_exports import write


@pytest.fixture
def table(tmp_path):
    names = (tmp_path / f"file{number}.csv" for number in itertools.count(1))
    return lambda *rows, **saving: write(next(names), rows, **saving)


@pytest.fixture
def mapping(tmp_path):
    def save(text, name="ours"):
        path = tmp_path / f"{name}.toml"
        path.write_text(f"version = 1\n{text}", encoding="utf-8")
        return path

    return save
