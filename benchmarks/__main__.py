"""Runs every benchmark, or one with its own options: python -m benchmarks [NAME [OPTION...]]"""

import subprocess
import sys

# Each is a module that prints Markdown, and fails only if it could not measure.
BENCHMARKS = {
    "media": "benchmarks.media",
    "operations": "benchmarks.operations",
    "provisioning": "benchmarks.provisioning",
    "areas": "benchmarks.areas",
    "cases": "benchmarks.cases",
    "signalling": "benchmarks.signalling",
    "first-word": "benchmarks.first_word",
    "inspect": "benchmarks.inspect_capture",
    "replay": "benchmarks.replay_capture",
    "gateway": "benchmarks.gateway",
    "restart": "benchmarks.restart",
    "tables": "benchmarks.tables",
    "history": "benchmarks.history",
    "security": "benchmarks.security",
}


def main(arguments):
    if arguments and arguments[0] not in BENCHMARKS:
        print(f"{__doc__}\nThe names: {', '.join(BENCHMARKS)}", file=sys.stderr)
        return 2
    failed = False
    for name in arguments[:1] or BENCHMARKS:
        print(f"\n# {name}\n", flush=True)
        command = [sys.executable, "-m", BENCHMARKS[name], *arguments[1:]]
        failed |= subprocess.run(command).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
