import pytest

from rarewatch import redaction
from rarewatch.config.load import ConfigError, load_settings


@pytest.fixture(autouse=True)
def no_secrets_yet(monkeypatch):
    monkeypatch.setattr(redaction, "_secrets", frozenset())


@pytest.fixture
def load(tmp_path):
    def run(content, **options):
        path = tmp_path / "r.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path, **options)

    return run


@pytest.fixture
def mistakes(load, tmp_path):
    """The lines of the error, without the file's folder."""

    def run(content, **options):
        with pytest.raises(ConfigError) as error:
            load(content, **options)
        return str(error.value).replace(f"{tmp_path}/", "").splitlines()

    return run
