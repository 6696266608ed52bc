"""LLVM itself: from text to object code, kept in the user's cache, and from there to a function."""

import contextlib
import ctypes
import enum
import functools
import hashlib
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import platformdirs

from jaxdyn.compiler.llvm.ir import UnsupportedError
from jaxdyn.files import replacing

if TYPE_CHECKING:
    from llvmlite.binding import ModuleRef, TargetMachine

_LLVM = threading.Lock()
_MOST_CACHED = 2000  # files
# Lowering leaves little to simplify: LLVM's usual passes double the wait, and give no faster code.
_PASSES = "sroa", "aggressive_dce", "simplify_cfg", "loop_rotate"


class Effort(enum.Enum):
    unoptimised = "for code that runs so little that compiling it is most of the wait"
    full = "instructions in LLVM's own order, step by step"
    in_chains = "chain by chain: few values are live, and one chain fills another's waits"


@functools.cache
def _llvm() -> ModuleType:
    try:
        import llvmlite.binding as llvm

        llvm.check_jit_execution()
    except (ImportError, OSError) as error:
        raise UnsupportedError(f"llvmlite cannot run here ({error})") from None
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm


@functools.cache
def host() -> tuple[str, str, str]:
    """Return this machine's target triple, processor and features."""
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def register_lanes() -> int:
    """Return how many doubles fit a vector register."""
    features = host()[2].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


def has_few_registers() -> bool:
    """Tell whether there are 16 vector registers, where AVX-512 and ARM have 32."""
    try:
        return host()[0].startswith("x86_64") and register_lanes() < 8
    except UnsupportedError:
        return False


def splits_vectors() -> bool:
    """Tell whether each vector instruction runs as two halves, as on AMD's before Zen 2."""
    try:
        return host()[1] in ("bdver2", "bdver3", "bdver4", "znver1")
    except UnsupportedError:
        return False


def _target(
    triple: str, processor: str, features: str, effort: Effort = Effort.full
) -> "TargetMachine":
    target = _llvm().Target.from_triple(triple)
    level = 0 if effort == Effort.unoptimised else 2
    return target.create_target_machine(
        processor, features, level, codemodel="jitdefault", jit=True
    )


def _optimised(text: str, machine: "TargetMachine") -> "ModuleRef":
    llvm = _llvm()
    module = llvm.parse_assembly(text)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    manager = llvm.create_new_module_pass_manager()
    for name in _PASSES:
        getattr(manager, f"add_{name}_pass")()
    manager.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return module


@contextlib.contextmanager
def _in_chains() -> Iterator[None]:
    """LLVM has these choices only as global options, so they are put back at once."""
    options = [("misched", "ilpmin", "default")]
    if has_few_registers():  # else temporaries crowd out the values that a loop carries
        options.append(("greedy-reverse-local-assignment", "true", "false"))
    for name, wanted, _ in options:
        _llvm().set_option("jaxdyn", f"-{name}={wanted}")
    try:
        yield
    finally:
        for name, _, usual in options:
            _llvm().set_option("jaxdyn", f"-{name}={usual}")


def assembly(text: str, triple: str, processor: str = "", features: str = "") -> str:
    """Return the assembly code of a module for any target, to read or to check."""
    with _LLVM:
        machine = _target(triple, processor, features)
        return str(machine.emit_assembly(_optimised(text, machine)))


def ptx(texts: Sequence[str], card: str) -> str:
    """Return the PTX of some modules, for a card such as sm_75 and all later ones."""
    llvm = _llvm()
    with _LLVM:
        key = _key(card, *texts)
        if (known := _cache_get(key)) is not None:
            return known.decode()
        try:
            machine = llvm.Target.from_triple("nvptx64-nvidia-cuda").create_target_machine(card)
        except RuntimeError:
            raise UnsupportedError("this build of llvmlite cannot write PTX") from None
        first, *others = (_optimised(text, machine) for text in texts)
        for other in others:
            first.link_in(other)
        code = str(machine.emit_assembly(first))
        _cache_put(key, code.encode())
        return code


def _key(*what: object) -> str:
    return hashlib.sha256(repr((_llvm().llvm_version_info, *what)).encode()).hexdigest()


def load(
    text: str, library: Iterable[str], effort: Effort, arguments: Sequence[type]
) -> Callable[..., None]:
    """Return the module's function `run`, which takes `arguments` of these C types."""
    llvm = _llvm()
    triple, _, features = host()
    if triple.startswith("x86_64") and "+fma" not in features.split(","):
        # Each fused product would be a call to the C library, and far slower than XLA.
        raise UnsupportedError("this processor has no fused multiply-add (FMA) instructions")
    with _LLVM:
        machine = _target(*host(), effort)
        key = _key(host(), effort.name, text)
        compiled = _cache_get(key)
        if compiled is None:
            with _in_chains() if effort == Effort.in_chains else contextlib.nullcontext():
                compiled = machine.emit_object(_optimised(text, machine))
            _cache_put(key, compiled)
        for name in library:
            llvm.add_symbol(name, _address(name))
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(compiled))
        engine.finalize_object()
        run = ctypes.CFUNCTYPE(None, *arguments)(engine.get_function_address("run"))
        vars(run)["engine"] = engine  # the code lives only as long as that
        return run


def _address(name: str) -> int:
    try:
        maths = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        return int(ctypes.cast(getattr(maths, name), ctypes.c_void_p).value or 0)
    except (OSError, AttributeError):
        raise UnsupportedError(f"the C library here has no function {name}") from None


def _folder() -> Path | None:
    folder = os.environ.get("JAXDYN_CACHE", platformdirs.user_cache_dir("jaxdyn"))
    return Path(folder, "native") if folder else None


def _cache_get(key: str) -> bytes | None:
    """An entry starts with the hash of the rest, so that a damaged one is compiled again."""
    with contextlib.suppress(OSError):
        if folder := _folder():
            entry = (folder / key).read_bytes()
            if entry[:32] == hashlib.sha256(entry[32:]).digest():
                return entry[32:]
    return None


def _cache_put(key: str, compiled: bytes) -> None:
    with contextlib.suppress(OSError):
        if folder := _folder():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(folder / key) as draft:
                draft.write_bytes(hashlib.sha256(compiled).digest() + compiled)
            entries = list(folder.iterdir())
            if len(entries) > _MOST_CACHED:
                for entry in sorted(entries, key=os.path.getmtime)[: _MOST_CACHED // 4]:
                    entry.unlink()
