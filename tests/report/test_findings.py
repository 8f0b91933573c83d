import pytest

from heatinv.report.findings import finding


@pytest.mark.parametrize(
    ("warning", "meaning", "remedy"),
    [
        ("The log has a gap. It is 2.5 s long.", "The log has a gap. It is 2.5 s long.", ""),
        (
            'Spikes were set aside. loss = "squares" keeps them.',
            "Spikes were set aside.",
            "<code>loss = &#34;squares&#34;</code> keeps them.",
        ),
        (
            "There is a pattern. Something is missing; make it unknown. The bands miss it.",
            "There is a pattern. Something is missing. The bands miss it.",
            "Make it unknown.",
        ),
        (
            "It is too smooth. If it turns, raise its `size` under [solver]; or pass --samples.",
            "It is too smooth.",
            "If it turns, raise its <code>size</code> under <code>[solver]</code>; or pass <code>--samples</code>.",
        ),
        ("Give `<b>` a value.", "Give <code>&lt;b&gt;</code> a value.", ""),
        ("It is off at x = 3 m; so is <i>.", "It is off at x = 3 m; so is &lt;i&gt;.", ""),
    ],
)
def test_a_warning_keeps_its_meaning_in_view_and_folds_the_remedy(warning, meaning, remedy):
    assert finding(warning) == (meaning, remedy)
