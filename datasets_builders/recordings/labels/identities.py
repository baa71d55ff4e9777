"""Where each recording's subject and activity come from: a layout, a column, a table of labels or its path."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import File, Source
from datasets_builders.reading.names import listing, name_key
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.exported_files import Export, at_positions
from datasets_builders.recordings.labels.intervals import Intervals
from datasets_builders.recordings.labels.lookup import LabelFiles
from datasets_builders.recordings.paths.layout import cut_short
from datasets_builders.recordings.paths.naming import names_in_paths
from datasets_builders.recordings.paths.suggestion import offer, propose
from datasets_builders.recordings.vocabulary import is_activity

UNNAMED = "unnamed"
_ROLES = ("subject", "activity")
_OTHER_WAYS = {
    "subject": "If a column has the subject, pass --headers=subject=NAME.",
    "activity": "For a column of activities pass --headers=activity=NAME, and for a table of intervals --labels. "
    "If it has no labels, pass --keep_unlabelled.",
}


@dataclasses.dataclass(frozen=True)
class Identity:
    """The `names` that hold for all of an export, the columns that they overrule, and its `intervals`, if any.

    `labelled_by` is the file, other than its own, that gives its activities.
    """

    names: dict[str, str]
    ignored: tuple[str, ...]
    intervals: Intervals | None
    labelled_by: File | None


def identify(
    source: Source,
    exports: Sequence[Export],
    labels: LabelFiles,
    options: ReadOptions,
    notes: Notes,
    *,
    needs_labels: bool,
) -> dict[Export, Identity]:
    """Takes those at the chosen positions. A layout wins over a column, that over labels, and those over folders."""
    if not exports[0].kind.layout:
        exports = _with_plain_words(source, exports, labels, options, notes)
    exports = at_positions(list(exports), options, notes)
    intervals = {export: _intervals(export, labels, options) for export in exports}
    open_roles = {export: _open_roles(export, labels, intervals[export]) for export in exports}
    _describe_layouts(exports, notes)
    has_layout = exports[0].kind.layout or (exports[0].match and not exports[0].kind.names)
    by_folders = [{} for _ in exports] if has_layout else _by_folders(source, open_roles, notes)
    identities = {}
    for export, names in zip(exports, by_folders, strict=True):
        listed = None if export.has_column("activity") else labels.activity_of(export)
        in_layout = (
            {role: name for role, name in export.match.names.items() if role != "position"}
            if export.match
            else {}
        )
        names = names | ({"activity": listed[0]} if listed else {}) | in_layout
        own = intervals[export]
        if (
            own
            and "subject" in open_roles[export]
            and name_key(export.parts[-1]) in own.rows_by_name.get("subject", ())
        ):
            names.setdefault("subject", export.parts[-1])
        ignored = (*(role for role in _ROLES if role in names), *(["activity"] if own else []))
        identities[export] = Identity(names, ignored, own, own.file if own else listed[1] if listed else None)
        for role in _ROLES:
            if not export.is_ready_cut and (column := export.main.header.columns.get(role)):
                used = "gave way to a flag" if role in ignored else f"gave the {role}"
                notes.say(f"The column {column.name!r} {used}.")
    if tables := {str(each.labelled_by) for each in identities.values() if each.labelled_by}:
        notes.say(
            f"Activities were taken from {'the intervals in ' * any(intervals.values())}{listing(tables, 3)}."
        )
    lacking = {
        role: [each for each in exports if role in open_roles[each] and role not in identities[each].names]
        for role in _ROLES
    }
    if options.keep_unlabelled:
        notes.count("Files kept without an activity", len(lacking.pop("activity")))
    wanted = [role for role in lacking if any(role in roles for roles in open_roles.values())]
    _report_missing(lacking, wanted, exports, notes, needs_labels=needs_labels)
    return identities


def _open_roles(export: Export, labels: LabelFiles, intervals: Intervals | None) -> list[str]:
    given = [*export.kind.names, *["activity"] * bool(intervals or labels.activity_of(export))]
    return [role for role in _ROLES if not export.has_column(role) and role not in given]


def _by_folders(source: Source, open_roles: Mapping[Export, list[str]], notes: Notes) -> list[dict[str, str]]:
    wanted = [role for role in _ROLES if any(role in roles for roles in open_roles.values())]
    paths, in_folder = [each.parts for each in open_roles], [each.ends_in_a_folder for each in open_roles]
    found = names_in_paths(paths, in_folder, wanted, source.path.is_file(), notes)
    return [
        {role: names[role] for role in roles if role in names}
        for roles, names in zip(open_roles.values(), found, strict=True)
    ]


def _with_plain_words(
    source: Source, exports: Sequence[Export], labels: LabelFiles, options: ReadOptions, notes: Notes
) -> Sequence[Export]:
    """Reads names such as `p1_walking_2` where the folders leave a role open, and each word says what it is."""
    open_roles = {
        export: _open_roles(export, labels, _intervals(export, labels, options)) for export in exports
    }
    wanted = {tuple(roles) for roles in open_roles.values()}
    if len(wanted) > 1 or exports[0].kind.names:
        return exports
    by_folders = _by_folders(source, open_roles, Notes())
    roles = [
        role
        for role in wanted.pop()
        if role != "activity" or not options.keep_unlabelled or any(role in own for own in by_folders)
    ]
    proposal = propose([export.parts for export in exports], roles)
    if not (proposal and proposal.is_sure):
        return exports
    matches = [proposal.matches[at] for at in range(len(exports))]
    agrees = all(own.items() <= match.names.items() for own, match in zip(by_folders, matches, strict=True))
    if not agrees or not (set(proposal.layout.roles) & set(roles)).difference(*by_folders):
        return exports
    notes.correct(
        "words", f"Names were taken from the words of the paths, as by --layout='{proposal.layout.pattern}'."
    )
    return [
        dataclasses.replace(
            export,
            match=match,
            position="/".join(filter(None, (match.names.get("position"), export.position))) or None,
        )
        for export, match in zip(exports, matches, strict=True)
    ]


def _intervals(export: Export, labels: LabelFiles, options: ReadOptions) -> Intervals | None:
    in_layout = export.match is not None and "activity" in export.match.names
    if options.labels is not None and in_layout:
        raise InputError("--labels and {activity} in --layout both give the activity. Leave one out.")
    in_folder = not export.kind.layout and any(map(is_activity, export.item.parts[1:-1]))
    if options.labels is None and (in_layout or in_folder or export.has_column("activity")):
        return None
    return labels.of(export)


def _describe_layouts(exports: Sequence[Export], notes: Notes) -> None:
    for layout in dict.fromkeys(export.kind.layout for export in exports):
        if layout:
            notes.say(f"Names were taken from the paths, read as {layout.pattern}.")
    matches = [export.match for export in exports if export.match and export.kind.layout]
    for activity, words in list(cut_short(matches).items())[:3]:
        notes.warn(
            f"In some names, {activity} goes on with {listing(words, 3)}. If those are activities of their own, "
            f"list them all in --layout, as in {{activity:{activity}_{words[0]}|...}}."
        )


def _report_missing(
    lacking: dict[str, list[Export]],
    wanted: Sequence[str],
    exports: Sequence[Export],
    notes: Notes,
    *,
    needs_labels: bool,
) -> None:
    """Nobody need be named, and `inspect` needs no activity. What only some files lack is always refused."""
    paths = list(dict.fromkeys(export.parts for export in exports))

    def ways(role: str) -> str:
        if exports[0].kind.layout:
            return f"If its path has that, put {{{role}}} in the layout. {_OTHER_WAYS[role]}"
        proposal = propose(paths, wanted) if len(paths) > 1 else None
        if proposal and role in proposal.layout.roles:
            return f"{offer(proposal, len(paths))} {_OTHER_WAYS[role]}"
        return f"If its path has that, say where with --layout. {_OTHER_WAYS[role]}"

    for role, own in reversed(lacking.items()):
        if own and (len(own) < len(exports) or (role == "activity" and needs_labels)):
            raise InputError(f"Nothing gives the {role} of {own[0].path}.\n{ways(role)}")
    if lacking.get("activity") and len(paths) > 1:
        is_offered = (advice := ways("activity")).startswith("--layout")
        (notes.warn if is_offered else notes.say)(f"Nothing gives the activities. {advice}")


def report_one_person(
    classes: Mapping[Export, Collection[str]], wanted: Collection[str], notes: Notes
) -> None:
    """Offers a layout with a subject only if some names are plainly people's, or each comes with several `classes`."""
    by_path: dict[tuple[str, ...], set[str]] = {}
    for export, own in classes.items():
        by_path.setdefault(export.parts, set()).update(own)
    may_offer = len(by_path) > 1 and not next(iter(classes)).kind.layout
    proposal = propose(list(by_path), wanted, list(by_path.values())) if may_offer else None
    one_person = "Nobody is named, so all was taken to be one person's."
    if proposal and "subject" in proposal.layout.roles:
        notes.warn(f"{one_person} {offer(proposal, len(by_path))}")
    else:
        notes.say(
            f"{one_person} Train with --split=recording, or if a column or the paths name people, "
            "say so with --headers=subject=NAME or --layout."
        )
