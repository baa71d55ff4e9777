"""Follows a page's examples in order, in one folder, as a reader would."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import harjax
from harjax.cli.main import main
from harjax.config import user_code
from tests.datasets_builders import samples
from tests.docs import parsing, props

# What would leave this machine, or needs more than it has.
REACHES_OUT = re.compile(
    r"\b(gs|s3|https?)://|--(track|multihost|coordinator|target)\b|\b(track|multihost|coordinator)=|http\.server"
)
LOCAL_PROGRAMS = ("cat", "cp", "cut", "head", "ls", "mkdir", "optuna", "python", "tail")
# Throughout the manual, runs/a stands for a finished run.
OPENS_A_RUN = re.compile(
    r'(--checkpoint=|--init=|(load|finetune|transfer|evaluate|predict|predict_each|export)\(")runs/a\b'
)
MARK_IT = "If it cannot run in a test, put <!-- not run: WHY --> on the line above its block."


def is_only_parsed(words):
    """Installing is not the tests' to do. Benchmarks and the papers' studies take minutes to hours."""
    is_study = words[:2] == ["harjax", "experiment"] and any(
        re.fullmatch(r"--experiment=\w+", word) for word in words
    )
    return words[0] in ("make", "pip") or is_study or bool(parsing.benchmark_of(words))


class Reader:
    def __init__(self, finished_run):
        """`finished_run` returns a workdir, and is called only if an example needs one."""
        self.finished_run = finished_run
        self.variables = props.variables()

    def follow(self, block):
        if block.file:
            Path(block.file).write_text(block.text)
        elif block.language == "python" and block.not_run:
            compile(block.text, "example", "exec")
            assert set(re.findall(r"\bharjax\.(\w+)", block.text)) <= set(harjax.__all__)
        elif block.language == "python":
            self.run_program(block.text)
        else:
            for words in block.commands():
                if block.not_run or is_only_parsed(words):
                    self.provide_files(shlex.join(words))
                    parsing.check(words)
                else:
                    self.run_command(words)

    def run_program(self, text):
        self.prepare_for(text)
        if "def run(study" in text:
            Path("experiment.py").write_text(text)
            self.run_command(
                ["harjax", "experiment", "--experiment=experiment.py", "--workdir=runs/experiment"]
            )
        else:
            exec(compile(text, "example", "exec"), self.variables)

    def run_command(self, words):
        line = " ".join(words)
        self.prepare_for(line)
        if words[0] == "harjax":
            parsing.check(words)  # As written, since shrinking replaces some values.
            user_code._named.clear()  # A command is a process of its own.
            assert main(parsing.harjax_arguments(words)) == 0, f"This failed: {line}"
        elif words[0] == "cd":
            os.chdir(words[1])
        else:
            assert words[0] in LOCAL_PROGRAMS and words[1:2] != ["-m"], f"{line}\n{MARK_IT}"
            script = " ".join(word if word in parsing.OPERATORS else shlex.quote(word) for word in words)
            path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
            subprocess.run(["bash", "-c", script], check=True, env=os.environ | {"PATH": path})

    def prepare_for(self, text):
        assert not REACHES_OUT.search(text), f"{text}\n{MARK_IT}"
        self.provide_files(text)
        if OPENS_A_RUN.search(text) and not Path("runs/a").exists():
            shutil.copytree(self.finished_run(), "runs/a")

    def provide_files(self, text):
        for name, content in props.FILES.items():
            if re.search(rf"(?<![\w/]){re.escape(name)}", text) and not Path(name).exists():
                samples.write(Path(name), content())
