from support import chain, make, replay

import mec_gym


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
