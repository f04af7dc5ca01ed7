"""A monitor's id is its name, or `name@source` if it runs on many sources. No name can hold an `@`."""


def monitor_labels(monitor_id: str) -> dict[str, str]:
    """The labels of what is about a whole monitor, such as its health."""
    name, _, source = monitor_id.partition("@")
    return {"monitor": name, "source": source} if source else {"monitor": name}
