"""JSON Schemas for Grafana and ServiceMonitors, generated from the TypeScript types in npm packages."""

import fcntl
import hashlib
import json
import os
from functools import cache
from pathlib import Path

from jsonschema import Draft7Validator
from jsonschema.exceptions import best_match

from tests.deploy.files import run, succeed
from tests.servers.process import find_program, missing

GRAFANA_VERSION = "13.2.3"
PACKAGES = [
    f"@grafana/schema@{GRAFANA_VERSION}",
    "@kubernetes-models/prometheus-operator@6.0.0",
    "ts-json-schema-generator@2.4.0",
]
_GRAFANA = "./node_modules/@grafana/schema/dist/types"
_PANEL = _GRAFANA + "/raw/composable/{}/panelcfg/x/types.gen"
TYPES = {
    "dashboard": (f"{_GRAFANA}/index", "Dashboard"),
    "servicemonitor": ("@kubernetes-models/prometheus-operator/monitoring.coreos.com/v1", "IServiceMonitor"),
    **{
        f"{panel} options": (_PANEL.format(panel.replace("-", "")), "Options")
        for panel in ("bargauge", "stat", "state-timeline", "table", "timeseries")
    },
    "state-timeline custom": (_PANEL.format("statetimeline"), "FieldConfig"),
    "timeseries custom": (_PANEL.format("timeseries"), "FieldConfig"),
}


def schema_errors(name, document):
    validator = Draft7Validator(_schemas()[name])
    errors = [best_match([error]) for error in validator.iter_errors(document)]
    return [f"{error.json_path}: {error.message[-300:]}" for error in errors]


@cache
def _schemas():
    key = hashlib.sha256(repr((PACKAGES, TYPES)).encode()).hexdigest()[:12]
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / f"rarewatch-schemas-{key}"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "schemas.json").exists():
            _generate(folder)
    whole = json.loads((folder / "schemas.json").read_text())
    return {name: {**whole, **schema} for name, schema in whole.pop("properties").items()}


def _generate(folder):
    npm = find_program("npm", package="npm")
    installed = run(
        npm, "install", "--prefix", folder, "--no-package-lock", "--ignore-scripts", "--no-audit", *PACKAGES
    )
    if installed.returncode:
        missing(f"{installed.stdout[-500:]}\n{', '.join(PACKAGES)} (from npm)")
    imports = [f'import type {{ {t} as T{i} }} from "{path}";' for i, (path, t) in enumerate(TYPES.values())]
    fields = [f'"{name}": T{i};' for i, name in enumerate(TYPES)]
    (folder / "all.ts").write_text("\n".join([*imports, "export interface All {", *fields, "}"]))
    options = {"module": "esnext", "moduleResolution": "bundler", "strict": True, "types": []}
    (folder / "tsconfig.json").write_text(json.dumps({"compilerOptions": options, "files": ["all.ts"]}))
    generator = folder / "node_modules/.bin/ts-json-schema-generator"
    flags = ["--tsconfig=tsconfig.json", "--type=All", "--expose=none", "--no-type-check", "--no-top-ref"]
    succeed(generator, *flags, "--path=all.ts", "--out=new.json", cwd=folder)
    generated = json.loads((folder / "new.json").read_text())
    (folder / "new.json").write_text(
        json.dumps({k: generated.get(k, {}) for k in ("definitions", "properties")})
    )
    (folder / "new.json").replace(folder / "schemas.json")
