"""A figure comes out the same, whichever process renders it."""

import sys
import time

import matplotlib as mpl
import pytest

import jaxdyn as jd
from jaxdyn import plot
from jaxdyn.study import rendering


def figure():
    return plot.figure(jd.orbit(jd.load("henon"), steps=50), title="alpha")


def test_the_helper_draws_as_this_process_does(monkeypatch):
    with mpl.rc_context({"savefig.facecolor": "ivory"}):
        here = rendering.rendered(figure(), ["png"])
        monkeypatch.setattr(rendering, "rendered", None)
        with rendering.renderer(["png"]) as render:
            files = render(figure())
            time.sleep(0.2)  # a figure that the helper has not begun would be taken back
            assert files() == here


@pytest.mark.parametrize("program", ["false", "no-such-program"])
def test_a_helper_that_fails_is_not_missed(monkeypatch, program):
    monkeypatch.setattr(sys, "executable", program)
    with rendering.renderer(["png"]) as render:
        pending = [render(figure()) for _ in range(2)]
        time.sleep(0.2)
        assert [files() for files in pending] == [rendering.rendered(figure(), ["png"])] * 2
