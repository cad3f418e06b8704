"""The gr_multiband command. Each module adds one subcommand, with `configure` and `execute`.

A module imports its heavy dependencies when it executes, so that `--help` is quick and the
commands that do not stream work without GNU Radio.
"""
