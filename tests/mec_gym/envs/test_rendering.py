import numpy as np
import pytest
from scipy import ndimage
from support import chain, make, replay

import mec_gym
from mec_gym.core.drawing.canvas import Canvas


def test_rendering():
    names = [mec_gym.Program(name, 1e6) for name in ("[red]\x1b", "$x_$")]
    instance = chain([0, 1, 0, 1]).replace(programs=names)
    text, picture = (make(instance=instance, render_mode=mode) for mode in ("ansi", "rgb_array"))
    picture.reset()
    empty = picture.render()
    for env in (text, picture):
        replay(env, [1, 0, 1])
    assert text.render().splitlines()[1:3] == [r"[red]\x1b |M-H|", "     $x_$ | L |"]
    assert picture.render().shape == empty.shape == (480, 864, 3)
    assert (picture.render() != empty).any()


def patches(pixels, colour):
    """The (row, column) of the middle of each patch of this colour under the legend."""
    labels, count = ndimage.label((pixels[30:] == list(bytes.fromhex(colour))).all(axis=2))
    return np.reshape(ndimage.center_of_mass(labels > 0, labels, range(1, count + 1)), (-1, 2))


def test_a_frame_puts_hits_and_misses_in_their_rows_and_order():
    env = make(instance=chain([0, 1, 1, 0, 1], cache_capacity=2), render_mode="rgb_array")
    replay(env, [1] * 5)
    frame = env.render()
    misses, hits = patches(frame, "D55E00"), patches(frame, "0072B2")
    assert (len(misses), len(hits)) == (2, 3)
    marks = np.vstack([misses, hits])
    order = marks[:, 1].argsort()
    assert set(order[:2]) == {0, 1}
    assert (marks[order, 0] > marks[:, 0].mean()).tolist() == [False, True, True, False, True]
    assert np.ptp(np.diff(marks[order, 1])) < 2
    assert len(patches(frame, "CFE6F5")) == 2


def test_a_late_frame_shows_the_latest_tasks_and_is_the_callers_own():
    env = make(instance=chain([0] * 100), render_mode="rgb_array")
    replay(env, [1] * 100)
    frame = env.render()
    assert (len(patches(frame, "D55E00")), len(patches(frame, "0072B2"))) == (0, 60)
    kept, frame[:] = frame.copy(), 0
    np.testing.assert_array_equal(env.render(), kept)


@pytest.mark.filterwarnings("error")
def test_names_are_drawn_as_they_are_written():
    canvas = Canvas(99, 40)
    assert canvas.text_width("$x$", 8) > 2 * canvas.text_width("x", 8)
    assert canvas.text_width("\n", 8) == canvas.text_width(r"\n", 8)
    for name in ("", r"$\frac$", "\u65e5", "W" * 99):
        canvas.text(50, 10, name, 8, anchor=1)
    inked = (canvas.rgb() < 255).any(axis=2)
    assert inked[2:18, :50].sum() == inked.sum() > 0
