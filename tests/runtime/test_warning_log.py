"""Collecting logged warnings, and showing each once."""

import logging

import pytest

from crom_cli.runtime.warning_log import collected_warnings, each_warning_once

PACKAGE = logging.getLogger("crom_cli")
log = logging.getLogger("crom_cli.a_reader")


@pytest.fixture(autouse=True)
def as_in_a_script(monkeypatch, caplog):
    """Undo what the commands of other tests have set."""
    monkeypatch.setattr(PACKAGE, "handlers", [])
    monkeypatch.setattr(PACKAGE, "propagate", True)
    caplog.set_level(logging.INFO, "crom_cli")


def test_warnings_are_collected_in_every_enclosing_block_and_logged_once(caplog):
    with each_warning_once(), collected_warnings() as outer:
        log.warning("first")
        with collected_warnings() as inner:
            log.info("progress")
            for _ in range(2):
                log.warning("%d%% off", 5)
        with collected_warnings(are_logged=False) as held:
            log.warning("held")
    assert (outer, inner, held) == (["first", "5% off"], ["5% off"], ["held"])
    assert caplog.messages == ["progress", "first", "5% off"]
    assert (PACKAGE.handlers, PACKAGE.propagate) == ([], True)


def test_a_failure_shows_the_warnings_that_were_held(caplog):
    def read():
        with collected_warnings(are_logged=False):
            log.warning("the cause")
            raise KeyError

    with pytest.raises(KeyError):
        read()
    assert caplog.messages == ["the cause"]


@pytest.mark.parametrize("way", ["level", "disable", "dictConfig"])
def test_warnings_are_collected_when_a_script_has_silenced_them(way, caplog, monkeypatch, request):
    if way == "level":
        PACKAGE.setLevel(logging.ERROR)
    elif way == "disable":
        request.addfinalizer(lambda: logging.disable(logging.NOTSET))
        logging.disable()
    else:
        monkeypatch.setattr(log, "disabled", True)
    with collected_warnings(are_logged=False) as warnings:
        log.warning("kept")
    log.warning("silent again")
    assert (warnings, caplog.messages) == (["kept"], [])
