"""Makes the manual's work small, so that an example costs little more than one compilation."""

import dataclasses
import functools

import harjax
from datasets_builders import prepared, registry
from datasets_builders.options import ReadOptions
from harjax.config.recipes import recipe_of
from harjax.hardware import machine
from harjax.results import report
from harjax.training import scikit_learn
from tests.datasets_builders import samples
from tests.docs import props

SMALL = {"epochs": 1, "layers": 1, "units": 4, "stem": (4,), "hidden_units": 4, "trees": 4}
# Left out unless the example asks for them.
COSTLY = ("rotation", "mirroring", "masking")


def shrink(config):
    if isinstance(config, harjax.FinetuneConfig) or getattr(
        config, "init", None
    ):  # A checkpoint has the sizes.
        return dataclasses.replace(config, epochs=1)
    unasked = {name: 0.0 for name in COSTLY if getattr(config, name) is None}
    changes = {name: value for name, value in (SMALL | unasked).items() if name in recipe_of(config.model)}
    return dataclasses.replace(config, **changes)


def shrink_values(name, values):
    """Keeps two seeds or the like, and one value of anything that would be compiled again."""
    if name in SMALL:
        return [SMALL[name]]
    return (
        values if isinstance(values, str) else list(values)[: 2 if name in ("seed", "learning_rate") else 1]
    )


def install(patch, folder):
    """Shrinks whatever is trained, and reads generated tables, kept in `folder`, in place of public datasets."""
    train, sweep, load, devices = harjax.train, harjax.sweep, prepared.load, machine.devices

    def small_train(config, *arguments, **options):
        return train(shrink(config), *arguments, **options)

    def small_sweep(config, grid, workdir, *, search=None, trials=None, **options):
        grid, search = (
            {name: shrink_values(name, values) for name, values in axes.items()}
            for axes in (grid, search or {})
        )
        varied = dict.fromkeys(SMALL.keys() & {*grid, *search})
        config = dataclasses.replace(shrink(config), **varied)
        return sweep(config, grid, workdir, search=search, trials=trials and 2, **options)

    def small_update(update, checkpoint, config, *arguments, **options):
        return update(checkpoint, shrink(config), *arguments, **options)

    def generated(name, *, source=None, data_dir=None, options=ReadOptions()):  # noqa: B008 (frozen)
        entry = registry.find(name)
        if entry.config == "recordings" or entry.dataset == "recordings":
            return load(name, source=source, data_dir=data_dir, options=options)
        entry.check(options, has_source=bool(source))
        table = folder / f"{entry.dataset}.csv"
        if not table.exists():
            samples.write(table, props.in_place_of(entry.dataset))
        if entry.positions_as == "channels":
            options = dataclasses.replace(options, positions_as=options.positions_as or "channels")
        options = dataclasses.replace(options, simulated_subjects=None)
        return load("recordings", source=table, data_dir=folder, options=options)

    patch.setattr(harjax, "train", small_train)
    patch.setattr(scikit_learn, "train", small_train)
    patch.setattr(harjax, "sweep", small_sweep)
    for name in ("finetune", "transfer"):
        patch.setattr(harjax, name, functools.partial(small_update, getattr(harjax, name)))
    patch.setattr(prepared, "load", generated)
    patch.setattr(machine, "devices", lambda settings: devices(settings)[:1])
    patch.setattr(report, "write", lambda *_, **__: None)
