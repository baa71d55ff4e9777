"""Accuracy on real data. Each script resumes in its `--workdir` and prints a Markdown table."""
