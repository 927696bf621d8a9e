"""Histograms against formulas, in every orientation of the grid and of the contours."""

from concurrent.futures import ThreadPoolExecutor

import dicom_files as files
import numpy as np
import pytest
from dicom_files import contour, ellipse, prism, rectangle
from pytest import approx  # noqa: PT013
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.transform import Rotation

from fracmodels import InputError
from fracmodels.plans.dicom import contours, open_plan, sampling
from fracmodels.plans.dicom.grid import Grid

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = rectangle(-5, 5, -5, 5)
BOX = prism(rectangle(1, 11, -9, -3), [2, 4, 6, 8])  # z from 1 to 9
TILT = Rotation.from_euler("xyz", [20, -15, 30], degrees=True).as_matrix()


def slope(x, y, z):
    return 40 + 0.2 * x + 0.3 * y + 0.5 * z


def measured(organ, dose=None, **others):
    structures = files.structure_set({"Organ": organ} | others)
    files.write("plan", dose=files.dose(slope) if dose is None else dose, structures=structures)
    return open_plan("plan").histogram(0)


def dose_to(histogram, cc):
    return np.interp(cc, np.append(0, np.cumsum(histogram.volumes[::-1])), histogram.edges[::-1])


def assert_is_the_box(histogram):
    variance = ((0.2 * 10) ** 2 + (0.3 * 6) ** 2 + (0.5 * 8) ** 2) / 12
    assert histogram.volume_cc == approx(0.48) == histogram.volumes.sum()
    assert histogram.mean == approx(slope(6, -6, 5), abs=1e-3)
    assert histogram.mean_square - histogram.mean**2 == approx(variance, rel=2e-3)
    assert histogram.maximum == approx(slope(11, -3, 9), abs=1e-4) == histogram.edges[-1]
    assert histogram.outside == 0


@pytest.mark.parametrize(
    "orientation",
    {
        "head first supine": (1, 0, 0, 0, 1, 0),
        "head first prone": (-1, 0, 0, 0, -1, 0),
        "feet first supine": (-1, 0, 0, 0, 1, 0),
        "feet first prone": (1, 0, 0, 0, -1, 0),
        "head first on the left": (0, -1, 0, 1, 0, 0),
        "head first on the right": (0, 1, 0, -1, 0, 0),
        "feet first on the left": (0, 1, 0, 1, 0, 0),
        "feet first on the right": (0, -1, 0, -1, 0, 0),
        "coronal": (1, 0, 0, 0, 0, -1),
        "sagittal": (0, 1, 0, 0, 0, -1),
        "turned": (0.6, 0.8, 0, -0.8, 0.6, 0),
        "oblique": TILT[:2].ravel(),
    }.items(),
    ids=lambda pair: pair[0],
)
def test_the_orientation_of_the_grid_changes_nothing(orientation):
    _, cosines = orientation
    layout = {"shape": (15, 21, 13), "spacing": (2.5, 2, 3), "centre": (3, -2, 1)}
    assert_is_the_box(measured(BOX, files.dose(slope, orientation=cosines, **layout)))


@pytest.mark.parametrize("orientation", [(1, 0, 0, 0, 1, 0), (-1, 0, 0, 0, 1, 0)])
@pytest.mark.parametrize("is_absolute", [False, True])
@pytest.mark.parametrize("offsets", [range(0, -31, -3), [0, 5, 6, 7, 12, 13.5, 17, 22, 30]])
def test_frame_offsets_may_descend_be_uneven_or_be_absolute(offsets, is_absolute, orientation):
    dose = files.dose(slope, offsets=offsets, orientation=orientation)
    if is_absolute:
        z = dose.ImagePositionPatient[2]
        dose.GridFrameOffsetVector = [z + orientation[0] * offset for offset in offsets]
    assert_is_the_box(measured(BOX, dose))


def test_contours_may_be_oblique():
    tilted = [contour(np.reshape(each.ContourData, (-1, 3)) @ TILT.T) for each in BOX]

    def field(*point):
        return slope(*(sum(map(np.multiply, axis, point)) for axis in TILT.T))

    assert_is_the_box(measured(tilted, files.dose(field)))


def test_contours_in_planes_that_cross_are_refused():
    upright = contour([(0, 0, 0), (5, 0, 0), (5, 0, 5), (0, 0, 5)])
    with pytest.raises(InputError, match="parallel planes"):
        measured([*BOX, upright])


@pytest.mark.parametrize("shift", [0, 0.3, 1], ids=["on nodes", "between", "on voxel edges"])
def test_contours_need_not_meet_the_nodes(shift):
    assert_is_the_box(measured(BOX, files.dose(slope, centre=(shift + 1, shift + 1, shift))))


def test_order_winding_closing_points_copies_and_rounding_change_nothing():
    outline = rectangle(1, 11, -9, -3)
    mixed = prism(outline[::-1], [8, 2]) + prism([*outline, outline[0]], [6]) + prism(outline, [4])
    assert_is_the_box(measured(mixed + prism(outline, [4])))
    halves = prism(rectangle(1, 6, -9, -3), [2, 4, 6, 8])
    halves += prism(rectangle(6, 11, -9, -3), [2.01, 4.01, 6.01, 8.01])
    assert_is_the_box(measured(halves))


@pytest.mark.parametrize("axis", range(3))
def test_a_gradient_along_an_axis_gives_a_straight_curve(axis):
    cube = prism(rectangle(-15, 15, -15, 15), range(-12, 13, 6))
    body = prism(SQUARE, range(-18, 19, 6))
    histogram = measured(cube, files.dose(lambda *point: 40 + 2 * point[axis]), Body=body)
    for cc in (0.03, 1, 13.5, 26):
        assert dose_to(histogram, cc) == approx(70 - 60 * cc / 27, abs=0.05)


def test_a_small_hot_spot_in_a_body_is_resolved():
    def spike(x, y, z):  # falls by 2 Gy/mm from a node, so its level sets are octahedra
        return np.maximum(70 - 2 * (abs(x) + abs(y) + abs(z)), 0)

    body = prism(rectangle(-99, 99, -99, 99), range(-99, 100, 3))
    histogram = measured(body, files.dose(spike, shape=(51,) * 3, spacing=(4,) * 3))
    for cc in (0.03, 2):
        assert dose_to(histogram, cc) == approx(70 - 2 * (750 * cc) ** (1 / 3), abs=0.4)


def test_a_structure_smaller_than_a_voxel():
    speck = prism(rectangle(0.3, 0.7, 0.4, 0.6), [0.5])
    histogram = measured(speck, Body=prism(SQUARE, [0, 0.5, 1]))
    assert histogram.volume_cc == approx(0.4 * 0.2 * 0.5 / 1000)
    assert histogram.mean == approx(slope(0.5, 0.5, 0.5), abs=1e-3)


def test_a_lone_contour_is_as_thick_as_a_dose_plane_with_a_warning():
    with pytest.warns(UserWarning, match="2 mm"):
        assert measured(prism(SQUARE, [0])).volume_cc == approx(0.2)


@pytest.mark.parametrize(
    ("levels", "body", "height", "middle"),
    [
        pytest.param([0, 1, 2, 5, 8], [], 10, 4.5, id="uneven"),
        pytest.param([0, 1, 2, 5], [-1, 0, 1, 2, 5, 8], 7, 3, id="uneven at its end"),
        pytest.param([0, 2, 4], [-5, 0, 2, 4, 9], 9, 2, id="thicker slices beyond"),
        pytest.param([-9, -7, -5, 7, 9], [], 10, -1, id="gap"),
        pytest.param([0, 1, 2, 4, 6, 10], [], 12.5, 5.75, id="ever thicker"),
        pytest.param([-4, -2, 2, 4], range(-8, 9, 2), 8, 0, id="gap of one slice"),
        pytest.param([-14, -12, 0, 12, 14], [], 10, 0, id="lone slice between gaps"),
        pytest.param([-6, -4, 0, 4], range(-8, 9, 2), 8, -1.5, id="gaps that the body shows"),
        pytest.param([-2, 4], range(-8, 9, 2), 4, 1, id="two lone slices"),
        pytest.param([-8, 0, 10], range(-12, 13, 2), 6, 2 / 3, id="three pieces"),
        pytest.param([0, 3, 6], [0.5, 1.5, 2.5, 3.5, 4.5], 9, 3, id="drawn on another scan"),
    ],
)
def test_a_slab_reaches_halfway_to_the_next_slice(levels, body, height, middle):
    histogram = measured(prism(SQUARE, levels), Body=prism(SQUARE, body))
    assert histogram.volume_cc == approx(height / 10)
    assert histogram.mean == approx(slope(0, 0, middle), abs=2e-3)


@pytest.mark.parametrize("edge", [2, 3, 5])
def test_a_narrow_gap_that_no_other_structure_confirms_warns(edge):
    with pytest.warns(UserWarning, match=f'"Organ": a step of {2 * edge} mm'):
        histogram = measured(prism(SQUARE, [-edge - 2, -edge, edge, edge + 2]))
    assert histogram.volume_cc == approx(0.8)


@pytest.mark.parametrize(
    ("step", "body", "height", "message"),
    [
        (4, range(-12, 13, 2), 12, "one slice in 2, and is taken to be continuous"),
        (6, range(-12, 13, 2), 18, "one slice in 3, and is taken to be continuous"),
        (8, range(-12, 13, 2), 6, "one slice in 4, and is taken to be separate pieces"),
        (10, range(-12, 13, 2), 6, "one slice in 5, and is taken to be separate pieces"),
        (8, [], 24, "8 mm apart, and are taken to have no gap"),
        (4, [0, 2], 12, "4 mm apart, and are taken to have no gap"),
    ],
)
def test_contours_that_skip_slices_warn(step, body, height, message):
    with pytest.warns(UserWarning, match=message):
        histogram = measured(prism(SQUARE, [-step, 0, step]), Body=prism(SQUARE, body))
    assert histogram.volume_cc == approx(height / 10)


@pytest.mark.parametrize(
    "copy",
    [
        pytest.param([*SQUARE[1:], SQUARE[0]], id="from another vertex"),
        pytest.param(SQUARE[::-1], id="reversed"),
        pytest.param([*SQUARE, SQUARE[0]], id="closed"),
        pytest.param([SQUARE[0], (0, -5), *SQUARE[1:]], id="with another vertex"),
        pytest.param(np.multiply(SQUARE, 1.001), id="rounded"),
    ],
)
def test_a_repeated_contour_counts_once_and_keeps_its_hole(copy):
    ring = prism(SQUARE, [0, 2]) + prism(rectangle(-1, 1, -1, 1), [0, 2, 2])
    assert measured(ring + prism(copy, [0])).volume_cc == approx(0.384, rel=2e-3)


@pytest.mark.parametrize(
    ("boxes", "union", "xor"),
    [
        pytest.param([(0, 10, -5, 5)], 150, 100, id="sideways"),
        pytest.param([(-5, 5, 0, 10)], 150, 100, id="forwards"),
        pytest.param([(0, 10, 0, 10)], 175, 150, id="at a corner"),
        pytest.param([(-1, 1, -9, 9)], 116, 96, id="a cross"),
        pytest.param([(0, 10, -5, 5), (-4, -2, -1, 1)], 146, 96, id="beside a hole"),
    ],
)
def test_contours_that_overlap_in_part_are_united_unless_they_are_xor(boxes, union, xor):
    def organ(kind):
        outlines = [SQUARE, *(rectangle(*box) for box in boxes)]
        return [each for outline in outlines for each in prism(outline, [-1, 1], kind)]

    with pytest.warns(UserWarning, match="overlap in part on 2 of 2 planes"):
        assert measured(organ("CLOSED_PLANAR")).volume_cc == approx(union * 4 / 1000)
    assert measured(organ("CLOSEDPLANAR_XOR")).volume_cc == approx(xor * 4 / 1000)


def test_the_dose_where_contours_overlap_is_the_structures():
    spot = files.dose(lambda x, y, z: 10 + 50 * ((x == 2) & (y == 0) & (z == 0)))
    with pytest.warns(UserWarning, match="overlap"):
        found = measured(prism(SQUARE, [0, 2]) + prism(rectangle(-1, 9, -5, 5), [0, 2]), spot)
    assert found.maximum == approx(60)


@pytest.mark.parametrize(
    ("other", "area"),
    [
        pytest.param(rectangle(0, 5, -5, 0), 75, id="a hole that touches the border"),
        pytest.param(rectangle(-4.8, 4.8, -4.8, 4.8), 100 - 9.6**2, id="a thin wall"),
        pytest.param(rectangle(5, 7, -5, 0), 110, id="a neighbour that touches"),
    ],
)
def test_contours_that_only_touch_do_not_overlap(other, area):
    organ = prism(SQUARE, [-1, 1]) + prism(other, [-1, 1])
    assert measured(organ).volume_cc == approx(area * 4 / 1000)


def test_two_triangles_with_one_bounding_box_are_not_repeats():
    halves = prism(SQUARE[:3], [-1, 1]) + prism([*SQUARE[2:], SQUARE[0]], [-1, 1])
    assert measured(halves).volume_cc == approx(0.4)


def test_a_contour_without_a_type_is_closed_unless_it_is_a_point():
    organ = [*prism(rectangle(1, 11, -9, -3), [2, 4, 6, 8], None), contour([(0, 0, 19)], None)]
    assert_is_the_box(measured(organ))


def test_the_dose_in_a_gap_or_a_hole_is_not_the_structures():
    spot = files.dose(lambda x, y, z: 10 + 50 * ((x == 0) & (y == 0) & (z == 0)))
    ring = prism(SQUARE, [-2, 0, 2]) + prism(rectangle(-2, 2, -2, 2), [-2, 0, 2])
    for organ in (ring, prism(SQUARE, [-8, -6, 6, 8])):
        assert measured(organ, spot).maximum == approx(10)


@pytest.mark.parametrize("kind", ["CLOSED_PLANAR", "CLOSEDPLANAR_XOR"])
def test_holes_and_islands(kind):
    outlines = [(-10, 10, -10, 10), (0, 8, -4, 4), (3, 5, -1, 1), (-17, -15, 15, 16)]
    areas, centres = [400, -64, 4, 2], [(0, 0), (4, 0), (4, 0), (-16, 15.5)]
    histogram = measured([c for box in outlines for c in prism(rectangle(*box), [-1, 1], kind)])
    assert histogram.volume_cc == approx(sum(areas) * 4 / 1000)
    assert histogram.mean == approx(slope(*np.average(centres, 0, areas), 0), abs=2e-3)


def test_a_keyhole():
    outer, inner = rectangle(-10, 10, -10, 10), rectangle(-4, 4, -4, 4)[::-1]
    keyhole = [*outer, outer[0], inner[-1], *inner]
    assert measured(prism(keyhole, [-1, 1])).volume_cc == approx((400 - 64) * 4 / 1000)


def test_points_open_and_flat_contours_have_no_volume():
    point = [contour([(0, 0, 19)], "POINT")]
    wire = prism(SQUARE, [12, 14], "OPEN_PLANAR")
    line = prism([(0, 0), (1, 1), (2, 2)], [0, 2])
    assert_is_the_box(measured(BOX + point + wire, Point=point, Wire=wire, Line=line, Bare=[]))
    plan = open_plan("plan")
    assert (plan.names, plan.empty) == (("Organ",), ("Point", "Wire", "Line", "Bare"))


def test_contours_on_the_first_and_last_plane_are_within_the_grid():
    histogram = measured(prism(rectangle(-21, 21, -21, 21), range(-20, 21, 5)))
    assert histogram.outside == 0
    assert histogram.volume_cc == approx(42 * 42 * 45 / 1000)
    assert histogram.mean == approx(40, abs=2e-3)
    assert histogram.maximum == approx(slope(20, 20, 20))


@pytest.mark.parametrize(
    ("organ", "share"),
    [
        (prism(rectangle(11, 51, 0, 5), [0, 2]), 0.75),
        (prism(rectangle(0, 5, -23, -13), [0, 2]), 0.2),
        (prism(SQUARE, [16, 18, 20, 22, 24]), 0.4),
        (prism(SQUARE, [60, 62]), 1),
    ],
)
def test_the_share_beyond_the_grid_is_reported_and_has_no_dose(organ, share):
    histogram = measured(organ, files.dose(lambda *_: 50))
    assert histogram.outside == approx(share, abs=0.006)
    assert histogram.mean == approx(50 * (1 - histogram.outside), abs=1e-6)
    assert histogram.volumes.sum() == approx(histogram.volume_cc)


def test_the_maximum_finds_one_hot_node_that_samples_miss():
    spot = files.dose(lambda x, y, z: 10 + 50 * ((x == 2) & (y == -4) & (z == 6)))
    assert measured(prism(ellipse(15, 15), range(-15, 16, 5)), spot).maximum == approx(60)


@pytest.mark.parametrize("seed", range(6))
def test_the_maximum_is_the_highest_dose_on_the_contours_and_within(seed):
    rng = np.random.default_rng(seed)
    noise = rng.uniform(1, 60, (9, 9, 9))
    turn = np.eye(3) if seed % 2 else TILT
    dose = files.dose(lambda *_: noise, shape=noise.shape, orientation=turn[:2].ravel())
    corners = rng.uniform(-3, 3, (3, 2))
    maximum = measured(prism(corners, [-0.7, 0.8]), dose).maximum

    def highest(weights, z):
        points = np.column_stack([weights @ corners, z]) @ turn.T
        return RegularGridInterpolator([range(-8, 9, 2)] * 3, noise)(points[:, ::-1]).max()

    share = np.linspace(0, 1, 2001)
    edges = np.vstack([np.roll([share, 1 - share, 0 * share], k, 0).T for k in range(3)])
    on_contours = max(highest(edges, np.full(len(edges), z)) for z in (-0.7, 0.8))
    within = highest(rng.dirichlet([0.3] * 3, 50_000), rng.uniform(-2, 2, 50_000).clip(-1.45, 1.55))
    assert maximum >= on_contours - 1e-6
    assert within - (1e-6 if seed % 2 else 0.3) <= maximum <= max(within, on_contours) + 0.7


@pytest.mark.parametrize("direction", [*np.eye(3), (0, -1, 0), (0.6, 0, 0.8)])
def test_the_dose_on_lines_is_trilinear(direction):
    rng = np.random.default_rng(0)
    nodes = (np.array([0, 1, 4, 6.0]), np.linspace(0, 6, 5), np.linspace(0, 6, 7))
    values = rng.integers(0, 2**32, (4, 5, 7), np.uint32)
    starts, line, distances = rng.uniform(-1, 7, (3, 9)), np.arange(900) % 9, rng.uniform(0, 5, 900)
    grid = Grid(values, 1e-8, "gy", np.eye(3), nodes)
    points = (starts[:, line] + np.outer(direction, distances)).clip(0, 6)
    expected = RegularGridInterpolator(nodes, values * 1e-8)(points.T)
    assert grid.dose_on_lines(starts, np.array(direction), line, distances) == approx(expected)


def test_an_error_in_one_structure_affects_no_other():
    short = contour([(0, 0, 0), (5, 0, 0), (5, 5, 0)])
    short.NumberOfContourPoints = 30
    assert_is_the_box(measured(BOX, Broken=[short]))
    with pytest.raises(InputError, match="stated number of points"):
        open_plan("plan").histogram(1)


def test_a_structure_beyond_the_limits_is_refused_before_it_is_sampled(monkeypatch):
    monkeypatch.delattr(sampling, "_samples")
    with pytest.raises(InputError, match="3,240 litres, and at most 500"):
        measured(prism(rectangle(-9000, 9000, -9000, 9000), [0, 5]))
    with pytest.raises(InputError, match="too intricate"):
        measured(prism([(x / 100, 9000 * (x % 2)) for x in range(400)], [0, 5]))
    monkeypatch.setattr(contours, "MAX_POINTS", 15)
    with pytest.raises(InputError, match="16 contour points, and at most 15"):
        measured(BOX)


def test_threads_get_the_same_histogram():
    alone = measured(BOX)
    with ThreadPoolExecutor(3) as pool:
        for histogram in pool.map(open_plan("plan").histogram, [0] * 3):
            np.testing.assert_equal(tuple(histogram), tuple(alone))
