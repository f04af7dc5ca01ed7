import os
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml

from tests.deploy.files import DEPLOY, edited_copy, run, succeed
from tests.deploy.schemas import GRAFANA_VERSION
from tests.servers.process import find_program

STACK, OVERRIDE = DEPLOY / "compose/compose.yaml", DEPLOY / "compose/compose.config.yaml"
SERVICES = yaml.safe_load(STACK.read_text())["services"]


@pytest.fixture
def compose():
    return find_program("docker-compose", package="docker-compose")


def mounted(service, path):
    """The file of the checkout that a service sees at `path`."""
    for source, target, *_ in (volume.split(":") for volume in SERVICES[service]["volumes"]):
        if Path(path).is_relative_to(target):
            return (STACK.parent / source / Path(path).relative_to(target)).resolve(strict=True)
    raise AssertionError(f"{service} has nothing at {path}")


def address(service):
    return f"{service}:{SERVICES[service]['ports'][0].rpartition(':')[2]}"


def test_stack_is_valid_and_a_broken_copy_is_refused(compose, tmp_path):
    resolved = yaml.safe_load(succeed(compose, "-f", STACK, "config"))["services"]
    assert set(resolved) == {"rarewatch", "prometheus", "alertmanager", "grafana"}
    assert (Path(resolved["rarewatch"]["build"]["context"]) / "Dockerfile").is_file()
    broken = run(compose, "-f", edited_copy(STACK, tmp_path, "read_only:", "readonly:"), "config")
    assert broken.returncode != 0 and "readonly" in broken.stdout


def test_own_config_keeps_the_state_volume_and_needs_its_folder_named(compose, tmp_path):
    command = [compose, "-f", STACK, "-f", OVERRIDE, "config"]
    resolved = succeed(*command, env={**os.environ, "RAREWATCH_CONFIG_DIR": str(tmp_path)})
    assert "rarewatch:/var/lib/rarewatch" in resolved and str(tmp_path) in resolved
    unnamed = run(*command, env={**os.environ, "RAREWATCH_CONFIG_DIR": ""})
    assert unnamed.returncode != 0 and "folder that holds rarewatch.yaml" in unnamed.stdout


def test_services_find_their_files_and_each_other():
    config = yaml.safe_load(mounted("prometheus", "/etc/prometheus/prometheus.yml").read_text())
    assert config["scrape_configs"][0]["static_configs"] == [{"targets": [address("rarewatch")]}]
    assert config["alerting"]["alertmanagers"] == [
        {"static_configs": [{"targets": [address("alertmanager")]}]}
    ]
    assert mounted("alertmanager", "/etc/alertmanager/alertmanager.yml").is_file()

    (sources,) = mounted("grafana", "/etc/grafana/provisioning/datasources").iterdir()
    (source,) = yaml.safe_load(sources.read_text())["datasources"]
    assert urlsplit(source["url"]).netloc == address("prometheus")
    assert source["jsonData"]["timeInterval"] == config["global"]["scrape_interval"]
    (providers,) = mounted("grafana", "/etc/grafana/provisioning/dashboards").iterdir()
    (provider,) = yaml.safe_load(providers.read_text())["providers"]
    dashboards = mounted("grafana", provider["options"]["path"])
    assert {path.name for path in dashboards.iterdir()} == {"fleet.json", "series.json"}
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert mounted("grafana", home).parent == dashboards


def test_ports_are_published_on_loopback_only():
    assert {port.split(":")[0] for service in SERVICES.values() for port in service["ports"]} == {"127.0.0.1"}


def test_grafana_is_the_version_whose_schema_checks_the_dashboards():
    assert SERVICES["grafana"]["image"] == f"grafana/grafana:{GRAFANA_VERSION}"
