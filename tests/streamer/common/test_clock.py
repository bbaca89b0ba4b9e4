import ctypes
from unittest.mock import Mock, call

from streamer.common import clock
from tests.support.platforms import pretend
from tests.support.service import live


def test_on_windows_a_service_has_millisecond_timers_for_as_long_as_it_runs(monkeypatch):
    libraries = {"winmm": Mock(), "kernel32": Mock()}
    pretend(monkeypatch, clock, "win32")
    monkeypatch.setattr(ctypes, "WinDLL", libraries.get, raising=False)
    with live():
        assert libraries["winmm"].mock_calls == [call.timeBeginPeriod(1)]
    assert libraries["winmm"].mock_calls[1:] == [call.timeEndPeriod(1)]
    *_, state, size = libraries["kernel32"].SetProcessInformation.call_args.args
    _, chosen, switched_on = state
    assert (bool(chosen), switched_on, size) == (True, 0, 12)
