"""XLA's plain code generator, which compiles in under half the time. JAX has no public setting for it."""

import functools
import os

import jax
from jax._src import compiler  # noqa: TID251 - if this changes, the tests are only slower

OPTION = "xla_cpu_use_fusion_emitters"


@functools.cache
def _is_offered():
    """This also has XLA read its flags now, before any are set for the processes that a test starts."""
    try:
        jax.jit(lambda value: -value, compiler_options={OPTION: False})(0)
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return hasattr(compiler, "get_compile_options")


def use_plain_emitters(monkeypatch):
    if not _is_offered():
        return
    usual = compiler.get_compile_options

    def plain(*arguments, env_options_overrides=None, **others):
        return usual(*arguments, env_options_overrides={OPTION: False, **(env_options_overrides or {})}, **others)

    monkeypatch.setattr(compiler, "get_compile_options", plain)
    monkeypatch.setenv("XLA_FLAGS", f"--{OPTION}=false {os.environ.get('XLA_FLAGS', '')}".strip())
