"""Finds a model's components, in blocks of custom types too."""

from typing import Any

from pyomo.core import Block, Suffix
from pyomo.core.base.block import CustomBlock
from pyomo.core.kernel.block import IBlock
from pyomo.gdp import Disjunct


def is_plain_block(ctype: type) -> bool:
    """A block that means no more than what it holds. Pyomo's own other kinds, such as a grey box, do mean more."""
    if ctype.__name__ == "PiecewiseLinearFunction":  # it acts only through the expressions that call it
        return True
    pyomos = [base for base in ctype.__mro__ if base.__module__.startswith("pyomo.")]
    return issubclass(ctype, Block) and all(base in CustomBlock.__mro__ for base in pyomos)


class Components:
    def __init__(self, model: Any) -> None:
        self.model, self._is_kernel = model, isinstance(model, IBlock)
        self.ctypes: set[type] = set()
        self.blocks: tuple[type, ...] = (Block,)
        pending = [] if self._is_kernel else [model]
        while pending:
            block = pending.pop()
            self.ctypes |= (own := block.collect_ctypes(descend_into=False))
            for ctype in sorted((each for each in own if issubclass(each, Block)), key=lambda each: each.__name__):
                self.blocks += (ctype,) if ctype not in self.blocks and is_plain_block(ctype) else ()
                if ctype in self.blocks or ctype is Disjunct:
                    pending += block.component_data_objects(ctype, descend_into=False)

    def active(self, ctype: type, block: Any) -> list[Any]:
        """The active members in the block and its sub-blocks, but not in its disjuncts."""
        return self.members(ctype, block, True)

    def members(self, ctype: type, block: Any, active: bool | None) -> list[Any]:
        if self._is_kernel:
            return list(block.component_data_objects(ctype, active=active))
        if ctype not in self.ctypes:
            return []
        return list(block.component_data_objects(ctype, active=active, descend_into=self.blocks))

    def everywhere(self, ctype: type, active: bool | None) -> list[Any]:
        """The model's members, those in disjuncts too."""
        if ctype not in self.ctypes:
            return []
        return list(self.model.component_data_objects(ctype, active=active, descend_into=(*self.blocks, Disjunct)))

    def suffixes(self, block: Any) -> list[Any]:
        """The active ones, those of outer blocks first."""
        if self._is_kernel:
            return list(block.component_objects(Suffix, active=True))
        has_any = Suffix in self.ctypes
        return list(block.component_objects(Suffix, active=True, descend_into=self.blocks)) if has_any else []
