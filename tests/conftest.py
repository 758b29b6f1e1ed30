import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"

# HYPOTHESIS_EXAMPLES=3000 pytest tests/test_properties.py tests/test_fuzz.py makes a long, unseeded search.
_LONG = int(os.environ.get("HYPOTHESIS_EXAMPLES", 0))
settings.register_profile(
    "sharpbounds",
    max_examples=_LONG or 40,
    derandomize=not _LONG,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("sharpbounds")


def pytest_configure():
    import sharpbounds

    if Path(sharpbounds.__file__).resolve().parents[1] != Path(__file__).resolve().parents[1]:
        print(f'These tests run {sharpbounds.__file__}, not this tree. To test an edit, pip install -e ".[test]"')


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives its status, output and errors."""
    from sharpbounds._cli import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
