from tests.harjax import toys

SCRIPT = """
import os, pathlib, jax
from harjax.hardware import machine
jax.config.update("jax_compilation_cache_dir", None)
os.environ["XDG_CACHE_HOME"] = sys.argv[1]
machine.use_compilation_cache()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
double = jax.jit(lambda x: 2 * x)
double(1.0)
(entry,) = pathlib.Path(sys.argv[1]).glob("harjax/xla/*lambda*")
entry.write_bytes(entry.read_bytes()[:50])
jax.clear_caches()
print(double(2.0))
"""


def test_an_entry_that_was_cut_short_does_not_fail_a_run(tmp_path):
    output = toys.finish(toys.python(SCRIPT, tmp_path))
    assert "Error reading persistent compilation cache entry" in output
    assert "4.0" in output.split()
