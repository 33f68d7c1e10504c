"""Finds a model's components, in blocks of custom types too."""

from typing import Any

from pyomo.core import Block, Suffix
from pyomo.core.base.block import CustomBlock
from pyomo.core.kernel.block import IBlock
from pyomo.gdp import Disjunct


def is_plain_block(ctype: type) -> bool:
    """Returns whether this type of block is a mere container. Some of Pyomo's, such as a grey box, mean more."""
    if ctype.__name__ == "PiecewiseLinearFunction":  # it acts only through the expressions that call it
        return True
    pyomo_bases = [base for base in ctype.__mro__ if base.__module__.startswith("pyomo.")]
    return issubclass(ctype, Block) and all(base in CustomBlock.__mro__ for base in pyomo_bases)


class Components:
    """Lists the components of a model or a kernel model, and skips the search for types that it does not have."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._is_kernel = isinstance(model, IBlock)
        self.ctypes: set[type] = set()
        self.blocks: tuple[type, ...] = (Block,)  # the types of block to descend into
        pending = [] if self._is_kernel else [model]
        while pending:
            block = pending.pop()
            own = block.collect_ctypes(descend_into=False)
            self.ctypes |= own
            block_types = [each for each in own if issubclass(each, Block)]
            for ctype in sorted(block_types, key=lambda each: each.__name__):
                if ctype not in self.blocks and is_plain_block(ctype):
                    self.blocks += (ctype,)
                if ctype in self.blocks or ctype is Disjunct:
                    pending += block.component_data_objects(ctype, descend_into=False)

    def active(self, ctype: type, block: Any) -> list[Any]:
        """Returns the active members in the block and its sub-blocks, but not those in its disjuncts."""
        return self.members(ctype, block, True)

    def members(self, ctype: type, block: Any, active: bool | None) -> list[Any]:
        """Returns the members outside disjuncts. With `active=None`, inactive ones are included."""
        if self._is_kernel:
            return list(block.component_data_objects(ctype, active=active))
        if ctype not in self.ctypes:
            return []
        return list(block.component_data_objects(ctype, active=active, descend_into=self.blocks))

    def everywhere(self, ctype: type, active: bool | None) -> list[Any]:
        """Returns the members of the entire model, including those in disjuncts."""
        if ctype not in self.ctypes:
            return []
        return list(self.model.component_data_objects(ctype, active=active, descend_into=(*self.blocks, Disjunct)))

    def suffixes(self, block: Any) -> list[Any]:
        """Returns the active suffixes, with those of outer blocks first."""
        if self._is_kernel:
            return list(block.component_objects(Suffix, active=True))
        if Suffix not in self.ctypes:
            return []
        return list(block.component_objects(Suffix, active=True, descend_into=self.blocks))
