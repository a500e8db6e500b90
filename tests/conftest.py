import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("projmort", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("projmort")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data named by PROJMORT_DATA. Without it, a test that needs it is skipped."""
    folder = os.environ.get("PROJMORT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PROJMORT_DATA does not name the folder of real data")
    return Path(folder).resolve()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("PROJMORT_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"Skipped while PROJMORT_NO_SKIPS is set: {report.longrepr}"
    return report
