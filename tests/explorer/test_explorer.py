"""The explorer, driven in headless Chromium."""

import http.client
import re
import shlex
import threading
from pathlib import Path

import numpy as np
import pytest
from helpers import HENON

import jaxdyn as jd

pytest.importorskip("bokeh")
driving = pytest.importorskip("bench.browser")
pytestmark = pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")
RANGES, RUN = {"a": (0.0, 1.4), "b": (0.0, 0.3)}, {"transient": 500, "steps": 1000}


@pytest.fixture(scope="module")
def explorer():
    running = jd.explore("henon", RANGES, **RUN)
    yield running
    running.stop()


@pytest.fixture(scope="module")
def browser():
    with driving.chromium() as found:
        if found is None:
            pytest.skip("no Chromium was found, so the explorer is not driven in a browser")
        yield found


@pytest.fixture(scope="module")
def tab(browser, explorer):
    return driving.Tab(browser, explorer.url)


def value(tab, name):
    return tab.read(f"named('value of {name}').value")


def assert_numbers_are_right(tab, model):
    """The spectrum is that of the chosen point, and so is each of a few pixels of its own."""
    model = model.replace(
        **{name: value(tab, name) for name in (*model.parameters, *model.variables)}
    )
    shown = [float(each) for each in re.findall(r"-?\d+\.\d+", tab.text("spectrum"))]
    assert shown == pytest.approx(jd.lyapunov(model, **RUN).exponents, abs=1e-6)
    tab.wait_until_sharp()
    x, y, dw, dh = (tab.read(f"named('picture').data.{key}[0]") for key in ("x", "y", "dw", "dh"))
    for i, j in ((10, 390), (60, 20)):
        expected = jd.lyapunov(model, a=x + dw * (i + 0.5) / 400, b=y + dh * (j + 0.5) / 400, **RUN)
        pixel = [
            tab.read(f"named('picture').data.{k}[0][{400 * j + i}]") for k in ("exponent", "period")
        ]
        assert pixel == pytest.approx([expected.exponents[0], expected.period], abs=1e-5)


def test_loading_zooming_clicking_and_moving_a_control(tab, explorer):
    assert_numbers_are_right(tab, HENON)
    assert all(url.startswith((explorer.url, "data:")) for url in tab.requests)
    tab.zoom(0.3, 0.2)
    tab.wait_until_sharp()
    assert tab.read("named('picture').data.dw[0]") < 1.3
    with tab.changing("named('labels').data"):
        tab.click("plane", 0.6, 0.2)
    assert (value(tab, "a"), value(tab, "b")) == pytest.approx((0.6, 0.2), abs=0.01)
    assert (
        tab.text("verdict").endswith("periodic, period 2")
        and tab.read("named('states').data.x.length") == 2
    )
    tab.page.mouse.move(*tab.pixel("plane", 0.62, 0.21))
    tab.page.get_by_text("periodic", exact=True).wait_for()
    with tab.changing("named('picture').data"):
        tab.click("basins", 0.5, 0.05)
    assert (value(tab, "x"), value(tab, "y")) == pytest.approx((0.5, 0.05), abs=0.03)
    with tab.changing("named('spectrum').text"):
        tab.page.mouse.click(
            *tab.read(
                "(b => [b.x + b.width / 4, b.y + b.height / 2])(viewOf('slider of "
                "a').el.getBoundingClientRect())"
            )
        )
    assert value(tab, "a") < 0.5
    assert_numbers_are_right(tab, HENON)


def test_curves_and_the_command_and_the_figure(tab, shell):
    tab.page.get_by_text("Bifurcation curves").click()
    tab.wait("named('kinds').text.startsWith('Curves')")
    a, b = (np.array(tab.read(f"[...named('curves').data.{key}[0]]")) for key in ("xs", "ys"))
    np.testing.assert_allclose(a, 3 * (1 - b) ** 2 / 4, atol=1e-9)
    tab.page.get_by_text("Bifurcation curves").click()
    tab.page.get_by_text("period", exact=True).click()
    tab.wait("named('legend').text.includes('period 2')")
    with tab.page.expect_download() as download:
        tab.page.get_by_text("Save as PDF").click()
    assert Path(download.value.path()).read_bytes().startswith(b"%PDF")
    with tab.changing("named('code').value"):
        tab.page.get_by_text("Command and Python").click()
    command, program = tab.read("named('code').value").split("\n\n")
    counts, scope = shell.json(" ".join(shlex.split(command, comments=True)[1:]))["counts"], {}
    exec(program, scope)
    periods = tab.read("[...named('picture').data.period[0]]")
    assert (scope["plane"].period.values.T.ravel() == periods).all()
    assert counts["fixed"] == periods.count(1)


def test_editing_the_equations_badly_and_well_leaves_another_tab_alone(tab, browser, explorer):
    other = driving.Tab(browser, explorer.url)
    untouched = other.text("spectrum"), other.read("named('picture').data.dw[0]")
    text, before = tab.read("named('equations').value"), tab.text("spectrum")
    tab.page.get_by_text("Equations", exact=True).click()
    for wrong, said in (("bb*x", "unknown name 'bb'"), ("__import__('os')", r"\[map\] y")):
        with tab.changing("named('message').text"):
            tab.type_into("equations", text.replace("b*x", wrong))
            tab.page.get_by_text("Apply the equations").click()
        assert re.search(said, tab.text("message")) and tab.text("spectrum") == before
        assert tab.read("named('picture').data.image[0].length") == 400**2
    edited = text.replace("b*x", "b*x/2").replace('"henon"', '"<img src=x onerror=alert(1)> $$x$$"')
    with tab.changing("named('picture').data"), tab.changing("named('spectrum').text"):
        tab.type_into("equations", edited)
        tab.page.get_by_text("Apply the equations").click()
    assert not tab.text("message") and not tab.page.locator("img").count()
    assert tab.page.get_by_text("<img src=x onerror=alert(1)> $$x$$", exact=True).is_visible()
    assert_numbers_are_right(tab, jd.loads(edited))
    assert (other.text("spectrum"), other.read("named('picture').data.dw[0]")) == untouched
    assert_numbers_are_right(other, HENON)
    other.page.close()


def test_after_fifty_zooms_only_the_last_view_is_computed(tab, monkeypatch):
    running, most, finished, chunks = set(), [0], [], jd.scan_chunks

    def watched(model, axes, **options):
        running.add(token := object())
        most[0] = max(most[0], len(running))
        try:
            yield from chunks(model, axes, **options)
            finished.extend([np.ptp(axes["a"])] * (len(axes["a"]) == 400))
        finally:
            running.remove(token)

    monkeypatch.setattr(jd, "scan_chunks", watched, raising=False)
    tab.page.get_by_text("Values", exact=True).click()
    tab.type_into("steps", "100000")
    tab.read(
        """async () => { for (let i = 1; i <= 50; i++) {
            named('plane').x_range.setv({start: 1.9, end: 2 - i / 1000})
            named('plane').y_range.setv({start: 0, end: 0.01})
            await new Promise(done => setTimeout(done, 40))
        } named('plane').x_range.setv({start: 0.1, end: 0.2}) }"""
    )
    tab.wait_until_sharp()
    assert most == [1] and finished == pytest.approx([0.1])
    tab.page.wait_for_timeout(200)
    assert not [each for each in threading.enumerate() if each.name == "jaxdyn-explorer"][1:]


def test_other_origins_and_host_names_are_refused(explorer):
    host = explorer.url.split("/")[2]

    def status(path, **headers):
        connection = http.client.HTTPConnection(host)
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status

    assert host.startswith("127.0.0.1:") and status("/static/js/bokeh.min.js") == 200
    assert status("/", Host="other.example") == status("/ws", Origin="http://other.example") == 403
    assert status("/", Origin="http://localhost:1") == 403 and status("/pyproject.toml") == 404
    with pytest.raises(jd.InputError, match="Choose another"):
        jd.explore("henon", RANGES, port=int(host.split(":")[1]))
    with pytest.raises(jd.InputError, match="Give two ranges"):
        jd.explore("henon", {"a": (0, 1)})


def test_a_plane_is_coloured_by_a_measure(browser, explorer):
    tab = driving.Tab(browser, explorer.url)
    with tab.changing("named('picture').data"):
        tab.page.get_by_label("or colour by a measure").select_option("mean:x")
    tab.wait("Number.isFinite(named('picture').data.measure[0][0])")
    tab.wait_until_sharp()
    # At a = 0 the map is linear, and its fixed point is x = 1 / (1 - b).
    corner = tab.read(f"named('picture').data.image[0][{400 * 399}]")
    assert corner == pytest.approx(1 / 0.7, abs=1e-5)
