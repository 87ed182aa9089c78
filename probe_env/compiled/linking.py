"""Optimise each kernel once, as a whole.

Left alone, Numba optimises every function together with all that it calls and makes machine code
of it, again at each level of the call tree. That is most of its compile time. This module uses
Numba's private interfaces, which is why pyproject.toml caps its version.
"""

import gc
import re
from typing import Any

import numba
from llvmlite import binding
from numba.core.cgutils import normalize_ir_text
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# LLVM's options, with our value and its default, so that loops of a dozen turns become vector code.
SHORT_LOOPS = {
    "unroll-full-max-count": (8, 2**32 - 1),
    "vectorizer-min-trip-count": (4, 16),
    "epilogue-vectorization-minimum-VF": (4, 16),
}
# Numba does not promise that addresses never wrap around, so each loop would test for that.
ADDRESS = re.compile(r"= getelementptr (?!inbounds)")


class _NoEngine:
    """A code generator that has no machine code to put an environment into."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def add_ir_module(self, module: Any) -> None:
        """It is optimised and checked later, as a part of the kernel."""
        text = ADDRESS.sub("= getelementptr inbounds ", normalize_ir_text(str(module)))
        self._final_module.link_in(binding.parse_assembly(text))


class _RoutineLibrary(_Library):
    """One function's LLVM code, kept for the kernels that call it."""

    @property
    def codegen(self) -> Any:
        return _NoEngine(self._codegen)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _KernelLibrary(_Library):
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        self._exported = {function.name for function in self.get_defined_functions()}
        self._linking_libraries = _callers_first(self._linking_libraries)
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Once a function is private, LLVM drops the arrays that it is passed and never reads."""
        for function in self.get_defined_functions():
            if function.name not in self._exported:
                function.linkage = binding.Linkage.internal
        tuning = binding.create_pipeline_tuning_options(speed_level=int(numba.config.OPT))
        tuning.slp_vectorization, tuning.loop_interleaving = True, False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        try:
            for option, (ours, _) in SHORT_LOOPS.items():
                binding.set_option("", f"-{option}={ours}")
            builder.getModulePassManager().run(self._final_module, builder)
        finally:
            for option, (_, default) in SHORT_LOOPS.items():
                binding.set_option("", f"-{option}={default}")


def _callers_first(libraries: list[Any]) -> list[Any]:
    """All that these call. The linker drops a function that nothing linked so far refers to."""
    done: dict[Any, None] = {}

    def visit(library: Any) -> None:
        if library not in done:
            for callee in library._linking_libraries if type(library) is _RoutineLibrary else ():
                visit(callee)
            done[library] = None

    for library in libraries:
        visit(library)
    return list(reversed(done))


class _Pipeline(Compiler):  # type: ignore[misc]
    library_class: Any

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = self.library_class(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # or it would scan Numba's millions of objects again and again
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class RoutinePipeline(_Pipeline):
    library_class = _RoutineLibrary


class KernelPipeline(_Pipeline):
    library_class = _KernelLibrary


class DisjointPipeline(KernelPipeline):
    """For a kernel that is never given two arrays that overlap."""

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.noalias = True
        return super().compile_extra(function)
