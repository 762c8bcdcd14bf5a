"""python -m fuzz [--seconds N] [TARGET ...] runs each target under atheris for a bounded time."""

import argparse
import random
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import structlog

OUT = Path("fuzz-out")


def _targets() -> dict[str, Callable[[bytes], None]]:
    from fuzz import protected
    from fuzz.exchange import exchange
    from fuzz.gateway import TARGETS
    from fuzz.parsers import PARSERS

    return PARSERS | TARGETS | protected.TARGETS | {"exchange": exchange}


def _fuzz(name: str, seconds: int, size: int) -> None:
    import atheris  # type: ignore[import-untyped]

    with atheris.instrument_imports(include=["iwf"], exclude=["iwf.lab"]):
        target = _targets()[name]
    from fuzz.mutation import mutate

    def mutator(data: bytes, limit: int, seed: int) -> bytes:
        kept = 2 if name == "exchange" else 0
        head, rest = data[:kept], data[kept:]
        if seed % 2:
            return (head + mutate(rest, random.Random(seed)))[:limit]
        return head + bytes(atheris.Mutate(rest, max(1, limit - kept)))

    limits = [f"-max_total_time={seconds}", f"-max_len={size}", "-timeout=5"]
    places = [f"-artifact_prefix={OUT / name}-", str(OUT / name)]
    options = [sys.argv[0], *limits, "-rss_limit_mb=1024", *places]
    atheris.Setup(options, target, custom_mutator=mutator)
    atheris.Fuzz()


def _run(name: str, seconds: int, size: int) -> bool:
    """In a process of its own, since libFuzzer ends the one that it runs in."""
    from fuzz import exchange, gateway, protected, seeds

    (OUT / name).mkdir(parents=True, exist_ok=True)
    inputs = exchange.seeds() if name == "exchange" else (gateway.SEEDS | protected.SEEDS).get(name)
    for number, seed in enumerate(inputs or seeds.seeds()[name]):
        (OUT / name / f"seed-{number}").write_bytes(seed)
    command = [sys.executable, "-m", "fuzz", "--inner", f"--seconds={seconds}", name]
    command.append(f"--size={max(size, 16_384) if name == 'capture' else size}")
    result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    output = result.stderr + result.stdout
    if result.returncode:
        lines = [line[:400] for line in output.splitlines() if not line.startswith("#")]
        print(f"{name}: FINDING", *lines[-30:], sep="\n", flush=True)
    else:
        runs, edges = re.findall(r"#(\d+)\s+DONE\s+cov: (\d+)", output)[-1]
        print(f"{name}: no finding in {int(runs):,} inputs, {int(edges):,} edges", flush=True)
    return not result.returncode


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET")
    parser.add_argument("--seconds", type=int, default=20, help="for each target")
    parser.add_argument("--size", type=int, default=3000, help="the longest input, in bytes")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run one saved input")
    parser.add_argument("--inner", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    if arguments.inner:
        _fuzz(arguments.targets[0], arguments.seconds, arguments.size)
    names = arguments.targets or list(_targets())
    if unknown := set(names) - set(_targets()):
        parser.error(f"no target {', '.join(unknown)}; there are: {', '.join(_targets())}")
    if arguments.seconds < 1:
        parser.error("--seconds must be 1 or more")
    if arguments.replay:
        for name in names:
            _targets()[name](arguments.replay.read_bytes())
        return 0
    passed = [_run(name, arguments.seconds, arguments.size) for name in names]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
