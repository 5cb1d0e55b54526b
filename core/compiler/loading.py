"""Load machine code into this process."""

import llvmlite.binding as llvm

from . import backend, machine


class Library:
    """What `backend.machine_code` made, ready to call for as long as this object lives.

    LLVM would leave a null address for a symbol that it cannot find, so the symbols are looked up first.
    """

    def __init__(self, code: bytes) -> None:
        symbols, _, object_file = code.partition(b"\n")
        target = backend.target(machine.CPU, machine.FEATURES)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
        if missing := [name for name in symbols.decode().split() if not llvm.address_of_symbol(name)]:
            raise ImportError(
                f"a kernel needs {', '.join(missing)}, which no library of this process defines"
            )
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
        self._engine.finalize_object()
        self.entry: int = self._engine.get_function_address("entry")
