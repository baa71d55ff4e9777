"""The `harjax` command, found as an installer finds it, and run in this process."""

from importlib.metadata import entry_points

main = entry_points(group="console_scripts")["harjax"].load()
