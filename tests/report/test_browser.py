"""The pages in a real Chromium, opened as files. `make test` installs it."""

import re
import shutil
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from heatinv.report import render
from heatinv.report.comparison.members import Member
from heatinv.report.comparison.page import render_comparison

# Or the browser itself would call its maker.
FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
MARKUP = "</script><b id=injected>%{x}$a$</b>&amp;"
PATIENCE = 120_000  # ms; only a hang takes so long


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert program, "these tests need Chromium on the PATH; `make test` installs it"
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=[*FLAGS.split(), "--disable-sync"])
        yield browser
        browser.close()


@pytest.fixture
def opened(browser, tmp_path):
    @contextmanager
    def page_of(text, **options):
        """Fails on any error, on any request but for the file itself, and on any element of the user's."""
        path = tmp_path / "page.html"
        path.write_text(text, "utf-8")
        errors, requests = [], []
        with browser.new_context(viewport={"width": 960, "height": 700}, offline=True, **options) as context:
            context.set_default_timeout(PATIENCE)
            page = context.new_page()
            page.on("console", lambda message: message.type == "error" and errors.append(message.text))
            page.on("pageerror", lambda error: errors.append(error))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(path.as_uri())
            yield page
            assert page.locator("#injected").count() == 0
        assert errors == []
        assert [url for url in requests if not url.startswith(("blob:", "data:"))] == [path.as_uri()]

    return page_of


@pytest.fixture(scope="module")
def long_record(with_sensors, with_unknown):
    """1,250 rows. The flux is 2 MW/m² + 1 kW/m² for each second, and the sensor reads 0.1 K over its model."""
    t = np.arange(0, 5000.0, 4)
    flux = 2e6 + 1e3 * t
    found = with_sensors(t, [20.1 + t / 100], [20 + t / 100], [MARKUP])
    unknowns = with_unknown({"t": t}, flux, flux - 5e4, flux + 5e4).unknowns
    changes = {"derived": {}, "findings": {}, "tables": {}, "warnings": (f"{MARKUP} is off. Raise `size`.",)}
    return replace(found, unknowns=unknowns, title=MARKUP, **changes)


def drawn(figure):
    """The figure's plot, on the screen."""
    figure.locator(".view").scroll_into_view_if_needed()
    plot = figure.locator(".plot[data-step]")
    plot.wait_for()
    return plot


def zoom(plot, start, end):
    """Drags between two shares of the first axes, and returns the new range of x."""
    area = plot.locator(".nsewdrag").first.bounding_box()
    mouse = plot.page.mouse
    mouse.move(area["x"] + start * area["width"], area["y"] + start * area["height"])
    mouse.down()
    mouse.move(area["x"] + end * area["width"], area["y"] + end * area["height"], steps=2)
    mouse.up()
    plot.page.wait_for_function("plot => plot.layout.xaxis.autorange === false", arg=plot.element_handle())
    return plot.evaluate("plot => plot.layout.xaxis.range")


def read_out(plot, across=0.5, down=0.5):
    area = plot.locator(".nsewdrag").first.bounding_box()
    plot.page.mouse.move(0, 0)
    expect(plot.locator(".hoverlayer")).to_have_text("")
    plot.page.mouse.move(area["x"] + across * area["width"], area["y"] + down * area["height"])
    expect(plot.locator(".hoverlayer")).not_to_have_text("")
    return plot.locator(".hoverlayer text").all_text_contents()


def test_a_long_record_zooms_and_reads_out_and_users_text_stays_text(opened, long_record, problem):
    with opened(render(long_record, problem, None)) as page:
        assert page.title() == page.locator("h1").inner_text() == MARKUP
        warning = page.locator(".warnings li")
        assert "size" not in warning.inner_text()
        warning.get_by_text("For the analyst").click()
        assert "Raise size." in warning.inner_text()

        flux, readings = page.locator("figure[data-view]").all()
        flux.get_by_role("button", name="Zoom and read values").click()
        plot = drawn(flux)
        expect(flux.locator(".printed")).to_be_hidden()
        assert zoom(plot, 0.4, 0.6) == pytest.approx([2000, 3000], abs=20)
        time, *lines = read_out(plot)
        time = float(time.replace(",", ""))
        assert time == pytest.approx(2500, abs=20)
        values = sorted(float(line.rpartition(":")[2]) for line in lines)
        assert values == pytest.approx(2 + time / 1000 + np.array([-0.05, 0, 0.05]))
        expect(plot.locator(".ytitle")).to_have_text("q (MW/m²)")

        readings.get_by_role("button").first.click()
        expect(drawn(readings).locator(".legendtext")).to_have_text(MARKUP)
        assert all(line.startswith(MARKUP) for line in read_out(drawn(readings))[1:])

        page.emulate_media(media="print")
        expect(flux.locator(".printed")).to_be_visible()
        expect(plot).to_be_hidden()


def test_the_sliders_step_and_keep_the_zoom_and_a_solid_turns(opened, with_unknown, problem, film, block):
    """All on one page, as starting plotly takes most of the time."""
    axes = {"x": np.linspace(0, 0.04, 5), "y": np.linspace(0, 0.03, 4), "t": np.arange(11.0)}
    flux = 1e3 * axes["t"] + 1e7 * axes["x"][:, None, None] + 0 * axes["y"][:, None]
    found = with_unknown(axes, flux, flux - 1, flux + 1)
    # Under another name than the block's own map, which would be a second solid.
    found = replace(found, unknowns={"p": found["q"]}, sensors={}, tables={}, cameras={"IR": film})
    with opened(render(found, problem, None, folder=block[2])) as page:
        of_map, of_solid, of_film = page.locator("figure[data-view]").all()
        plot = drawn(of_map)
        limits = zoom(plot, 0.3, 0.7)
        of_map.get_by_role("slider").fill("3")
        expect(plot).to_have_attribute("data-step", "3")
        expect(of_map.locator("output")).to_have_text("t = 3 s")
        assert plot.evaluate("plot => plot.layout.xaxis.range") == pytest.approx(limits)
        assert read_out(plot, down=0.3) == ["203 kW/m²x = 20 mm, y = 20 mm"]

        plot = drawn(of_film)
        of_film.get_by_role("slider").fill("5")
        expect(plot).to_have_attribute("data-step", "5")
        images = np.array(plot.evaluate("plot => plot.data.map(trace => trace.z)"))[:, ::-1]
        np.testing.assert_allclose(
            images, [film.measured[5], film.model[5], (film.measured - film.model)[5]], atol=1e-3
        )

        plot = drawn(of_solid)
        z, temperatures = plot.evaluate("plot => [Array.from(plot.data[0].z), plot.data[0].intensity]")
        np.testing.assert_allclose(temperatures, 20 + np.array(z), atol=0.05)
        eye = plot.evaluate("plot => plot.layout.scene.camera.eye.x")
        area = plot.bounding_box()
        page.mouse.move(area["x"] + 400, area["y"] + 250)
        page.mouse.down()
        page.mouse.move(area["x"] + 550, area["y"] + 250, steps=3)
        page.mouse.up()
        turned = "([plot, eye]) => Math.abs(plot.layout.scene.camera.eye.x - eye) > 0.05"
        page.wait_for_function(turned, arg=[plot.element_handle(), eye])


def test_a_comparison_is_whole_without_scripts_and_prints_on_a4(opened, long_record):
    members = [Member(number, f"{number}{MARKUP}", long_record, {"author": MARKUP}) for number in range(2)]
    with opened(render_comparison(members), java_script_enabled=False) as page:
        assert page.locator("figure[data-view]").count() == page.locator(".printed > svg:visible").count() == 1
        assert page.locator("button, input").count() == 0
        assert f"1{MARKUP}\t6.996 ± 0.050" in page.locator(".figures").first.inner_text()
        sheets = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", page.pdf(prefer_css_page_size=True))
        np.testing.assert_allclose(np.array(sheets, float) / 72 * 25.4 / [210, 297], 1, atol=0.005)
        # The width of A4 within its margins.
        page.set_viewport_size({"width": round(178 / 25.4 * 96), "height": 700})
        page.emulate_media(media="print")
        edges = [box.bounding_box() for box in page.locator("table, .printed > svg").all()]
        assert max(box["x"] + box["width"] for box in edges) <= page.viewport_size["width"] + 1
