"""Reading a function's bytecode, to find what its result can depend on."""

from types import CodeType


def names_used(code: CodeType) -> list[str]:
    """The globals and attributes that the code names, in its inner functions too."""
    inner = (names_used(each) for each in code.co_consts if isinstance(each, CodeType))
    return sorted(set(code.co_names).union(*inner))
