from pathlib import Path

import yaml

from tests.deploy.files import DEPLOY, ROOT, edited_copy, find_script, replaced, run, succeed
from tests.deploy.schemas import schema_errors

FOLDER = DEPLOY / "kubernetes"
SERVICE_MONITOR = FOLDER / "servicemonitor.yaml"


def load(name):
    return yaml.safe_load((FOLDER / f"{name}.yaml").read_text())


def container_of(stateful_set):
    (container,) = stateful_set["spec"]["template"]["spec"]["containers"]
    return container


def arguments(variant, config, index=0):
    words = container_of(load(f"{variant}/statefulset"))["args"]
    return [
        w.replace("/etc/rarewatch", str(config.parent)).replace("$(POD_INDEX)", str(index)) for w in words
    ]


def test_manifests_are_valid_and_a_broken_copy_is_refused(tmp_path):
    validate = [find_script("kubernetes-validate", package="kubernetes-validate"), "--strict"]
    built_in = sorted(set(FOLDER.rglob("*.yaml")) - {SERVICE_MONITOR})
    assert succeed(*validate, *built_in).count(" passed ") == len(built_in)
    copy = edited_copy(FOLDER / "single/statefulset.yaml", tmp_path, "livenessProbe", "livelinessProbe")
    broken = run(*validate, copy)
    assert broken.returncode != 0 and "livelinessProbe" in broken.stdout


def test_service_monitor_fits_the_operators_types_and_a_broken_copy_does_not():
    """kubernetes-validate has no schema for a custom resource, and only warns."""
    text = SERVICE_MONITOR.read_text()
    assert schema_errors("servicemonitor", yaml.safe_load(text)) == []
    for old, new in [("honorLabels", "honourLabels"), ("action: labeldrop", "action: droplabel")]:
        assert schema_errors("servicemonitor", yaml.safe_load(replaced(text, old, new)))


def test_selectors_ports_and_names_join_up():
    stateful_set, service, monitor = (
        load("single/statefulset"),
        load("common/service"),
        load("servicemonitor"),
    )
    pod, (port,) = stateful_set["spec"]["template"], service["spec"]["ports"]
    assert service["spec"]["selector"] == stateful_set["spec"]["selector"]["matchLabels"]
    assert service["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
    assert stateful_set["spec"]["serviceName"] == service["metadata"]["name"]
    assert container_of(stateful_set)["ports"] == [{"name": port["targetPort"], "containerPort": 9817}]
    assert monitor["spec"]["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert monitor["spec"]["endpoints"][0]["port"] == port["name"]
    assert service["metadata"]["labels"][monitor["spec"]["jobLabel"]] == "rarewatch"
    user = pod["spec"]["securityContext"]
    assert f"USER {user['runAsUser']}:{user['fsGroup']}" in (ROOT / "Dockerfile").read_text()


def test_config_is_valid_and_finds_its_password_and_volume(cli, tmp_path):
    stateful_set, config_map, secret = load("single/statefulset"), load("common/configmap"), load("secret")
    container = container_of(stateful_set)
    mounts = {mount["name"]: Path(mount["mountPath"]) for mount in container["volumeMounts"]}
    volumes = {volume["name"]: volume for volume in stateful_set["spec"]["template"]["spec"]["volumes"]}
    assert volumes["config"]["configMap"]["name"] == config_map["metadata"]["name"]
    assert volumes["secrets"]["secret"]["secretName"] == secret["metadata"]["name"]
    text = config_map["data"][str(Path(container["args"][1]).relative_to(mounts["config"]))]
    (claim,) = stateful_set["spec"]["volumeClaimTemplates"]
    config = yaml.safe_load(text)
    assert Path(config["state"]).parent == mounts[claim["metadata"]["name"]]
    password = Path(config["sources"]["network"]["password_file"]).relative_to(mounts["secrets"])
    (tmp_path / password).write_text(secret["stringData"][str(password)])
    (tmp_path / "rarewatch.yaml").write_text(replaced(text, str(mounts["secrets"]), str(tmp_path)))
    assert cli("check", tmp_path / "rarewatch.yaml", "--offline").status == 0


def test_sharded_variant_differs_only_in_its_shards():
    sharded = load("sharded/statefulset")
    container = container_of(sharded)
    assert container["args"].pop() == f"--shard=$(POD_INDEX)/{sharded['spec']['replicas']}"
    index = {"fieldRef": {"fieldPath": "metadata.labels['apps.kubernetes.io/pod-index']"}}
    assert container.pop("env") == [{"name": "POD_INDEX", "valueFrom": index}]
    sharded["spec"]["replicas"] = 1
    assert sharded == load("single/statefulset")


def test_pods_of_the_sharded_variant_watch_each_monitor_once(daemon, config, tmp_path):
    names = [f"m{number}" for number in range(9)]
    path, watched = config(names), []
    for index in range(load("sharded/statefulset")["spec"]["replicas"]):
        pod = daemon(*arguments("sharded", path, index), "--state", tmp_path / f"volume-{index}.db")
        watched += [sample.labels["monitor"] for sample in pod.samples("rarewatch_up")]
    assert sorted(watched) == names


def probes(running):
    container = container_of(load("single/statefulset"))
    paths = {
        name: container[f"{name}Probe"]["httpGet"]["path"] for name in ("startup", "liveness", "readiness")
    }
    return {name: running.get(path).status_code for name, path in paths.items()}


def test_no_probe_kills_a_daemon_that_cannot_write_its_state(daemon, config, unwritable_state):
    path = config()
    running = daemon(*arguments("single", path))
    with unwritable_state(running, path.with_name("rarewatch.db")):
        assert probes(running) == {"startup": 200, "liveness": 200, "readiness": 200}


def test_no_probe_kills_a_daemon_in_a_long_first_poll(daemon, config):
    path = config()
    endless = "WITH RECURSIVE t(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t) "
    endless += "SELECT max(n) AS failures, 1 AS trials FROM t"
    document = yaml.safe_load(path.read_text())
    document["sources"]["db"]["timeout"] = "100s"
    document["monitors"]["m"] |= {"query": endless, "every": "5m"}
    path.write_text(yaml.safe_dump(document))
    running = daemon(*arguments("single", path), ready=False)
    assert probes(running) == {"startup": 200, "liveness": 200, "readiness": 503}
