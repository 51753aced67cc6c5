"""How much memory an object keeps alive."""

import gc
import sys
from types import BuiltinFunctionType, FunctionType, ModuleType

_SHARED = (type, ModuleType, FunctionType, BuiltinFunctionType)


def footprint(root):
    """Bytes of everything that `root` reaches, leaving out code and classes."""
    seen, pending, size = set(), [root], 0
    while pending:
        fresh = {id(each): each for each in pending if id(each) not in seen and not isinstance(each, _SHARED)}
        seen.update(fresh)
        size += sum(map(sys.getsizeof, fresh.values()))
        pending = gc.get_referents(*fresh.values())
    return size
