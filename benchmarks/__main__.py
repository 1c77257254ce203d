"""Run the named benchmarks, or all of them, and print a Markdown table for each."""

import importlib
import platform
import sys

from qtwin_support.engine.kernels.threads import thread_count

NAMES = (
    "budgets",
    "presets",
    "noise",
    "response",
    "scale",
    "caesium",
    "recordings",
    "fits",
    "records",
    "design",
    "explorer",
    "gpu_bound",
)


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"No benchmark is called {', '.join(sorted(unknown))}. Choose from: {', '.join(NAMES)}.")
    print(f"Python {platform.python_version()} on {platform.machine()}, {thread_count()} threads")
    for name in sys.argv[1:] or NAMES:
        print(f"\n| {name} | measured | peer | ratio | remark |\n|---|---|---|---|---|")
        for row in importlib.import_module(f"benchmarks.{name}").rows():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
