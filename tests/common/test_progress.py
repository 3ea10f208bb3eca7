import io
import sys
import time

from bayes_engine.common.progress import waiting


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_wait_spins_on_a_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with waiting("Compiling", True):
        for _ in range(1000):
            if screen.getvalue().count("Compiling") < 3:
                time.sleep(0.01)
    assert screen.getvalue().count("Compiling") >= 3


def test_a_wait_is_one_line_in_a_log_and_can_be_silent(capsys):
    for show in (True, False):
        with waiting("Compiling", show):
            pass
    assert capsys.readouterr().err == "Compiling\n"
