from dataclasses import replace

import numpy as np

from heatinv.report import draw_fit


def keys(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def plotted(axes, values):
    return any(np.array_equal(line.get_ydata(), values) for line in axes.lines)


def test_each_quantity_has_its_own_axes(result):
    temperatures, residuals, fluxes = draw_fit(result).axes
    near = result.sensors["near"]
    assert plotted(temperatures, near.measured)
    assert plotted(temperatures, near.model)
    assert plotted(residuals, near.measured - near.model)
    assert plotted(residuals, [2 * near.noise] * 2)
    assert plotted(fluxes, result.sensors["gauge"].model)
    labels = [axes.get_ylabel() for axes in (temperatures, residuals, fluxes)]
    assert labels == ["Temperature (°C)", "Residual (K)", "Heat flux (W/m²)"]
    assert "gauge (check, no readings)" in keys(fluxes)


def test_a_check_far_off_does_not_flatten_the_residuals_of_the_fit(result):
    far = replace(result.sensors["far"], use="check", measured=result.sensors["far"].measured + 30)
    _, fitted, checked = draw_fit(replace(result, sensors={"near": result.sensors["near"], "far": far})).axes
    assert fitted.get_ylim()[1] < 0.2
    assert checked.get_ylim()[1] > 29


def test_thinning_keeps_spikes_and_gaps(with_sensors):
    times = np.arange(1e6)
    measured = np.random.default_rng(2).normal(0, 0.1, len(times))
    measured[[123_457, 876_543]] = 50, -40
    measured[400_000:500_000] = np.nan
    for axes in draw_fit(with_sensors(times, [measured], [0 * times])).axes:
        line = max(axes.lines, key=lambda line: np.nanmax(line.get_ydata())).get_xydata()
        assert len(line) < 3000
        assert {(123_457, 50), (876_543, -40)} <= set(map(tuple, line))
        (gap,) = np.flatnonzero(np.isnan(line[:, 1]))
        assert line[gap - 1, 0] < 400_000 < 499_999 < line[gap + 1, 0]


def test_of_many_sensors_the_worst_are_named(with_sensors):
    measured = np.random.default_rng(3).normal(0, 0.1, (300, 40))
    measured[217] += 3
    main, _ = draw_fit(with_sensors(np.arange(40.0), measured, 0 * measured)).axes
    assert {"s217", "range of 288 others"} <= set(keys(main))


def test_steady_readings_stand_by_name(with_sensors):
    main, residuals = draw_fit(with_sensors(None, np.array([[20.0], [31.0]]), np.array([[20.5], [30.0]]))).axes
    assert plotted(main, [20, 31])
    assert plotted(main, [20.5, 30])
    assert plotted(residuals, [-0.5, 1])
    assert [label.get_text() for label in residuals.get_xticklabels()] == ["s0", "s1"]
    assert set(residuals.collections[0].get_paths()[0].vertices[:, 1]) == {-0.2, 0.2}
