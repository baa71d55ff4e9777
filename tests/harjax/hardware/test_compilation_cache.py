from tests.harjax import toys

SCRIPT = """
import pathlib, warnings, jax
from harjax.hardware import compilation_cache
warnings.simplefilter("error")
compilation_cache.use(folder := pathlib.Path(sys.argv[1]))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
double = jax.jit(lambda x: 2 * x)
double(1.0)
(entry,) = folder.glob("*lambda*")
entry.write_bytes(entry.read_bytes()[:50])
jax.clear_caches()
assert double(2.0) == 4
print("bytes", len(entry.read_bytes()))
"""


def test_an_entry_that_was_cut_short_is_replaced_without_a_warning(tmp_path):
    assert int(toys.finish(toys.python(SCRIPT, tmp_path)).split()[-1]) > 50
