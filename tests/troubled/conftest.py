import logging

import pytest

from .made import Made

SCANNERS = [Made(1, 64, 90), Made(2, 96, 60, kind="grains"), Made(3, 48, 120, fan=True)]


@pytest.fixture(params=SCANNERS, ids=["rock", "grains", "fan"])
def made(request):
    return request.param.but()


@pytest.fixture(autouse=True)
def warnings(tmp_path, monkeypatch, caplog):
    """Works in a fresh folder, and gives a function that lists the warnings so far."""
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "projnet")
    return lambda: [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]
