"""`python -m harjax`."""

from harjax.cli.main import main

raise SystemExit(main())
