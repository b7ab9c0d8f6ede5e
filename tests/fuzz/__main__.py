"""Fuzz one parser with atheris: python -m tests.fuzz TARGET CORPUS_DIR [libFuzzer flags]"""

import sys
from functools import partial
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["slotwheel"]):
    from tests.fuzz.targets import SEEDS, attempt

targets = {target.__name__: target for target in SEEDS}
if len(sys.argv) < 3 or sys.argv[1] not in targets:
    sys.exit(f"{__doc__}\nTargets: {', '.join(targets)}")
target, corpus = targets[sys.argv[1]], Path(sys.argv[2])
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(SEEDS[target]):
    (corpus / f"seed-{number}").write_bytes(seed)
defaults = [f"-artifact_prefix={corpus}-", "-max_len=2048", "-timeout=60"]
atheris.Setup([sys.argv[0], *defaults, *sys.argv[2:]], partial(attempt, target))
atheris.Fuzz()
