"""The diagnostics take a camera's pixels as one instrument."""

import numpy as np
import pytest

import heatinv as hi
from heatinv.analysis.diagnostics import residual_warnings
from heatinv.analysis.slow_noise import _leading_correlation
from heatinv.analysis.start import check_start
from heatinv.plugin import Estimate, Pixel

TIMES = np.arange(80.0)
PIXELS = 400
NOISE = 0.05
MODEL = np.outer(20 + TIMES / 8, np.ones(PIXELS))


def white():
    return np.random.default_rng(0).normal(0, NOISE, MODEL.shape)


def warnings(residual, use="fit"):
    pixels = [
        Pixel(column=f"IR[0,{index}]", camera="IR", at=(x, 0.0), points=np.array([[x, 0.0]]), use=use)
        for index, x in enumerate(np.linspace(0, 0.1, PIXELS).tolist())
    ]
    problem = hi.Problem(
        geometry=hi.Geometry(box=(0.1, 0.01)),
        region={"body": hi.Region(conductivity=15, heat_capacity=4e6)},
        initial=hi.Initial(20),
        sensor=pixels,
        data=hi.Data(TIMES, {pixel.column: column for pixel, column in zip(pixels, (MODEL + residual).T, strict=True)}),
    )
    noise = np.full(MODEL.shape, NOISE)
    estimate = Estimate(coefficients=np.zeros(0), noise=noise)
    found = residual_warnings(
        problem, residual, noise, None, estimate, lambda _: "", allows_for_drift=False, start_is_off=False
    )
    return [*check_start(problem, MODEL, noise), *found]


def test_a_bad_pixel_is_not_blamed():
    residual = white()
    residual[:, 7] += 1
    assert not warnings(residual)


@pytest.mark.parametrize(
    ("fault", "use", "words"),
    [
        (0.2 * np.sin(TIMES / 10), "fit", "The residuals of camera 'IR' follow a pattern"),
        (1.0 * (TIMES == 0), "fit", "The camera 'IR' reads 21"),
        (1.0 * (TIMES == 40), "fit", "the largest in camera 'IR' at 40 s"),
        (np.ones(len(TIMES)), "check", "misses the check camera 'IR' by 1 "),
    ],
)
def test_a_fault_of_all_the_pixels_is_the_cameras(fault, use, words):
    found = warnings(white() + fault[:, None], use)
    assert sum(words in warning for warning in found) == 1
    assert not any("IR[" in warning for warning in found)


def test_flicker_is_found_among_more_pixels_than_frames():
    flickering = white() + np.random.default_rng(1).normal(0, NOISE, (len(TIMES), 1))
    variance, direction = _leading_correlation(flickering)
    values, vectors = np.linalg.eigh(np.corrcoef(flickering.T))
    assert variance == pytest.approx(values[-1])
    assert abs(direction @ vectors[:, -1]) == pytest.approx(1)
