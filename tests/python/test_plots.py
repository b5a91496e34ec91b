"""What the pictures show, read back from their axes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Annotation, Text
from sklearn.datasets import load_wine

import rowspan

WINE = load_wine(as_frame=True).data.rename("wine number {}".format)
FIT = rowspan.svd(WINE, 4, center=True, scale=True)


@pytest.fixture
def ax():
    return Figure(figsize=(5, 4), layout="constrained").subplots()


def names_on(ax):
    return [
        child for child in ax.get_children() if isinstance(child, Annotation) and child.get_text()
    ]


def test_any_two_components_with_names_inside_the_axes(ax):
    scores = FIT.transform(WINE)[:, [0, 2]]
    extremes = [*scores.argmax(axis=0), *scores.argmin(axis=0)]
    FIT.plot(WINE, components=(1, 3), names=extremes, ax=ax).figure.draw_without_rendering()
    np.testing.assert_allclose(ax.collections[0].get_offsets(), scores)
    assert set(WINE.index[extremes]) <= {name.get_text() for name in names_on(ax)}
    for name in names_on(ax):
        assert all(ax.bbox.contains(*corner) for corner in Text.get_window_extent(name).corners())


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([20240101, 20240102], ["20240101", "20240102"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (pd.Categorical(map(str, range(14))), list(map(str, range(14)))),
    ],
)
def test_colours_keep_their_names(values, expected, ax):
    colours = pd.Series(values).iloc[np.arange(178) % len(values)]
    legend = FIT.plot(WINE, color=colours, ax=ax).get_legend().get_texts()
    assert [text.get_text().split()[0] for text in legend] == expected


def test_a_scree_plot_has_percentages_and_their_sum(ax):
    heights = [bar.get_height() for bar in FIT.plot(ax=ax).patches]
    assert heights[:2] == pytest.approx([36.2, 19.2], abs=0.05)
    assert ax.lines[0].get_ydata() == pytest.approx(np.cumsum(heights))


def test_loadings_are_lines_over_the_wavelengths(ax, rng):
    spectra = pd.DataFrame(rng.normal(size=(20, 50)), columns=map(str, range(400, 900, 10)))
    fit = rowspan.svd(spectra, 3)
    line = fit.plot_loadings([2], ax=ax).lines[0]
    assert np.array_equal(line.get_xydata(), np.c_[range(400, 900, 10), fit.components[1]])


def test_the_outlier_map_has_both_cutoffs(ax):
    found = FIT.outliers(WINE)
    vertical, horizontal = found.plot(ax=ax).lines
    assert (vertical.get_xdata()[0], horizontal.get_ydata()[0]) == (
        found.score_cutoff,
        found.orthogonal_cutoff,
    )
    assert len(ax.collections[1].get_offsets()) == found.flagged.sum()


def test_lines_are_drawn_in_the_tables_own_two_columns(ax):
    along = np.linspace(0, 1, 50)
    table = pd.DataFrame({"time": along, "height": 3 + 2 * along})
    rowspan.projective_clustering(table, 1, 1, affine=True).plot(table, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "height")
    np.testing.assert_allclose(
        np.sort(ax.lines[0].get_xydata(), axis=0), [[0, 3], [1, 5]], atol=1e-9
    )


def test_a_trimmed_row_does_not_crush_the_biplot(ax):
    table = WINE.copy()
    table.iloc[20, 0] = -9999
    rowspan.svd(table, 2, center=True, scale=True, trim=0.1, random_state=0).plot(table, ax=ax)
    assert np.abs([ax.get_xlim(), ax.get_ylim()]).max() < 10
    assert ax.get_title("right").endswith(": 1")
