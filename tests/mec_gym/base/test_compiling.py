def test_kernels_compile_where_no_cache_can_be_written():
    from mec_gym.base.arrays import compiled

    namespace = {}
    exec(
        "def double(x): return 2 * x", namespace
    )  # numba finds no cache folder for such a function
    assert compiled(namespace["double"])(2) == 4
