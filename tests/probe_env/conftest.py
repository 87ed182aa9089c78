import pytest

import probe_env


@pytest.fixture
def load(tmp_path):
    """Loads a table from its content."""

    def load(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return probe_env.load(path, **{"budget": 3, **options})

    return load
